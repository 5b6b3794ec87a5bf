/** Controls whose state is a parameter of the address. */
import { type ReactNode, useEffect, useRef } from "react"
import { useShortcuts } from "../util/keys.ts"
import { setParams, useRoute } from "../util/route.ts"
import { Icon } from "./Icon.tsx"

/** A cursor belongs to the filter that it came from. */
export const setFilter = (name: string, value: string | undefined): void =>
  setParams({ [name]: value, cursor: undefined })

interface SelectFilterProps {
  readonly name: string
  readonly label: string
  /** Values, with their words. The first is for no filter. */
  readonly options: ReadonlyArray<readonly [string, string]>
}

export const SelectFilter = ({ name, label, options }: SelectFilterProps): ReactNode => {
  const current = useRoute().params[name] ?? ""
  return (
    <select aria-label={label} value={current} onChange={(event) => setFilter(name, event.target.value)}>
      {options.map(([value, words]) => <option key={value} value={value}>{words}</option>)}
      {!options.some(([value]) => value === current) && <option>{current}</option>}
    </select>
  )
}

interface SearchProps {
  readonly label: string
  readonly value: string
  readonly onInput?: (text: string) => void
  /** Called on Enter, and when the box is emptied. */
  readonly onSubmit?: (text: string) => void
}

/** The box that `/` goes to. */
export const Search = ({ label, value, onInput, onSubmit }: SearchProps): ReactNode => {
  const ref = useRef<HTMLInputElement>(null)
  useShortcuts({ "/": () => ref.current!.select() })
  useEffect(() => void (ref.current!.value = value), [value])
  return (
    <label className="search">
      <Icon name="search" />
      <input
        ref={ref}
        type="search"
        aria-label={label}
        placeholder={label}
        onChange={({ target }) => (onInput ?? (target.value ? undefined : onSubmit))?.(target.value)}
        onKeyDown={({ key, currentTarget }) => {
          if (key === "Enter") onSubmit?.(currentTarget.value.trim())
          if (key === "Enter" || key === "Escape") currentTarget.blur()
        }}
      />
      <kbd aria-hidden>/</kbd>
    </label>
  )
}

/** Cursors lead only forward, so the way back is remembered as the user goes. */
const cursorBefore = new Map<string, string | undefined>()

export const Pager = ({ nextCursor }: { nextCursor: string | undefined }): ReactNode => {
  const { cursor } = useRoute().params
  const newer = cursor === undefined ? undefined : () => setParams({ cursor: cursorBefore.get(cursor) })
  const older = nextCursor === undefined ? undefined : () => {
    cursorBefore.set(nextCursor, cursor)
    setParams({ cursor: nextCursor })
  }
  useShortcuts({ "[": newer, "]": older })
  if (!newer && !older) return null
  return (
    <nav className="actions" aria-label="Pages">
      <button className="button" disabled={!newer} onClick={newer}>
        {cursor === undefined || cursorBefore.has(cursor) ? "Newer" : "Newest"}
      </button>
      <button className="button" disabled={!older} onClick={older}>Older</button>
    </nav>
  )
}
