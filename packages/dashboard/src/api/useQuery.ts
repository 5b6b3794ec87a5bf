import { useEffect, useEffectEvent, useRef, useState } from "react"
import { useIsVisible } from "../util/page.ts"
import { changes, list } from "./request.ts"

export interface Query<A> {
  readonly data: A | undefined
  /** Why the latest read failed. */
  readonly error: Error | undefined
  readonly reload: () => void
}

export interface QueryOptions<A> {
  /** The pause between reads in milliseconds, which may depend on the data. With `undefined` it does not repeat. */
  readonly every?: number | undefined | ((data: A | undefined) => number | undefined)
  /** It reads again when this changes, and keeps its data meanwhile. */
  readonly revision?: unknown
}

/** A read that took a while is followed by a longer pause, so that an open tab never keeps a database busy. */
const REST_FACTOR = 4

/**
 * Reads the data named by `key`, and keeps it fresh while the tab is in view. Reads never overlap, and anything that
 * the user changes brings on the next one at once.
 */
export const useQuery = <A>(key: string, read: () => Promise<A>, options: QueryOptions<A> = {}): Query<A> => {
  const [state, setState] = useState<{ key: string; data?: A | undefined; error?: Error }>({ key })
  const { data, error } = state.key === key ? state : { data: undefined, error: undefined }
  const every = typeof options.every === "function" ? options.every(data) : options.every
  const refresh = useRef(() => {})
  const isVisible = useIsVisible()
  const readLatest = useEffectEvent(read)

  useEffect(() => {
    if (!isVisible) return
    let phase: "resting" | "reading" | "outdated" | "stopped" = "resting"
    let timer: ReturnType<typeof setTimeout> | undefined
    const settle = (startedAt: number, outcome: { data: A } | { error: Error }): void => {
      if (phase === "stopped") return
      setState((old) => ({ key, data: old.key === key ? old.data : undefined, ...outcome }))
      const rest = (Date.now() - startedAt) * REST_FACTOR
      if (phase === "outdated") timer = setTimeout(start, rest)
      else if (every !== undefined) timer = setTimeout(start, Math.max(every, rest))
      phase = "resting"
    }
    const start = (): void => {
      if (phase === "reading") phase = "outdated"
      if (phase !== "resting") return
      phase = "reading"
      clearTimeout(timer)
      const startedAt = Date.now()
      readLatest().then((data) => settle(startedAt, { data }), (error) => settle(startedAt, { error }))
    }
    refresh.current = start
    return () => {
      phase = "stopped"
      clearTimeout(timer)
    }
  }, [key, every, isVisible])

  const change = changes.use()
  useEffect(() => refresh.current(), [key, every, isVisible, options.revision, change])

  return { data, error, reload: () => refresh.current() }
}

/** One of the API's whole lists, such as `queues`, kept fresh. */
export const useList = <A>(path: string, every = 3000): Query<ReadonlyArray<A>> =>
  useQuery(path, () => list<A>(path), { every })
