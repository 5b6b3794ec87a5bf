import { useEffectEvent, useLayoutEffect } from "react"

const isForPage = (event: KeyboardEvent): boolean =>
  !event.ctrlKey && !event.metaKey && !event.altKey && !event.defaultPrevented &&
  !(event.target as Element).closest("input, textarea, select") && !document.querySelector("dialog[open]")

/** The key before this one, if that was the `g` that starts a sequence. */
let prefix = ""

// The window hears a key after the document does, so every shortcut has seen the old prefix by then.
addEventListener("keydown", (event) => void (prefix = !prefix && event.key === "g" && isForPage(event) ? "g " : ""))

/** Binds keys such as `j` and sequences such as `g r`. They rest while the user types, and while a dialog is open. */
export const useShortcuts = (shortcuts: Readonly<Record<string, (() => void) | undefined>>): void => {
  const onKey = useEffectEvent((event: KeyboardEvent) => {
    const action = shortcuts[prefix + event.key]
    if (!action || !isForPage(event)) return
    event.preventDefault()
    action()
  })
  // A passive effect would lose a key that is pressed just as the page appears.
  useLayoutEffect(() => {
    const listener = (event: KeyboardEvent): void => onKey(event)
    document.addEventListener("keydown", listener)
    return () => document.removeEventListener("keydown", listener)
  }, [])
}

/** Where a key moves the selection in a list of `count` rows, or `undefined` if it is not a key that moves. */
export const moved = (key: string, index: number, count: number): number | undefined => {
  const steps: Record<string, number> = {
    ArrowDown: 1,
    ArrowUp: -1,
    PageDown: 20,
    PageUp: -20,
    End: count,
    Home: -count
  }
  return key in steps ? Math.max(0, Math.min(count - 1, index + steps[key]!)) : undefined
}
