import { type KeyboardEvent, type ReactNode, useEffect, useId, useState } from "react"
import { moved, useShortcuts } from "../util/keys.ts"
import { useSize } from "../util/page.ts"

const ROW_HEIGHT = 30
const OVERSCAN = 10

interface VirtualListProps<A> {
  readonly label: string
  readonly role: "tree" | "listbox"
  readonly items: ReadonlyArray<A>
  /** The index of the selected item, or -1. */
  readonly selected: number
  readonly onSelect: (item: A) => void
  readonly onKeyDown?: (event: KeyboardEvent) => void
  /** Draws an item as one element, which must take the attributes that it is given. */
  readonly children: (item: A, attributes: object) => ReactNode
}

/** A list with one selected row, which draws only the rows in view and so costs the same at any length. */
export const VirtualList = <A,>(props: VirtualListProps<A>): ReactNode => {
  const { label, role, items, selected, onSelect, onKeyDown, children } = props
  const id = useId()
  const [ref, { height }] = useSize<HTMLDivElement>()
  const [top, setTop] = useState(0)
  const move = (key: string): boolean => {
    const next = items[moved(key, selected, items.length) ?? -1]
    if (next !== undefined) onSelect(next)
    ref.current!.focus()
    return next !== undefined
  }
  useShortcuts({ j: () => move("ArrowDown"), k: () => move("ArrowUp") })
  useEffect(() => {
    if (selected < 0) return
    const list = ref.current!
    const y = selected * ROW_HEIGHT
    list.scrollTop = Math.min(y, Math.max(list.scrollTop, y + ROW_HEIGHT - list.clientHeight))
  }, [selected, ref])
  const first = Math.max(0, Math.floor(top / ROW_HEIGHT) - OVERSCAN)
  return (
    <div
      ref={ref}
      className="virtual"
      role={role}
      tabIndex={0}
      aria-label={label}
      aria-activedescendant={selected < 0 ? undefined : `${id}-${selected}`}
      onScroll={(event) => setTop(event.currentTarget.scrollTop)}
      onKeyDown={(event) => move(event.key) ? event.preventDefault() : onKeyDown?.(event)}
    >
      <div role="presentation" style={{ height: items.length * ROW_HEIGHT, paddingTop: first * ROW_HEIGHT }}>
        {items.slice(first, first + Math.ceil(height / ROW_HEIGHT) + 2 * OVERSCAN).map((item, offset) =>
          children(item, {
            id: `${id}-${first + offset}`,
            role: role === "tree" ? "treeitem" : "option",
            "aria-selected": first + offset === selected,
            style: { height: ROW_HEIGHT },
            onClick: () => onSelect(item)
          })
        )}
      </div>
    </div>
  )
}
