/** What the browser knows about the page: the time, whether it is in view, and how large its parts are. */
import { type RefObject, useLayoutEffect, useRef, useState } from "react"
import { makeStore } from "./store.ts"

const tick = makeStore(0)
const visibility = makeStore(!document.hidden)

setInterval(() => document.hidden || tick.set(tick.get() + 1), 1000)
document.addEventListener("visibilitychange", () => visibility.set(!document.hidden))

/** The time. The component is drawn again every second. */
export const useNow = (): number => {
  tick.use()
  return Date.now()
}

export const useIsVisible: () => boolean = visibility.use

export const useSize = <E extends HTMLElement>(): [RefObject<E | null>, { width: number; height: number }] => {
  const ref = useRef<E>(null)
  const [size, setSize] = useState({ width: 0, height: 0 })
  useLayoutEffect(() => {
    const element = ref.current!
    const observer = new ResizeObserver(() => setSize({ width: element.clientWidth, height: element.clientHeight }))
    observer.observe(element)
    return () => observer.disconnect()
  }, [])
  return [ref, size]
}
