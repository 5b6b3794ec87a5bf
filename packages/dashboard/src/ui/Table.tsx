import { type MouseEvent, type ReactNode, useRef } from "react"
import { moved, useShortcuts } from "../util/keys.ts"
import { navigate } from "../util/route.ts"

export interface Column<A> {
  readonly title: string
  /** What its heading shows, if not its title. */
  readonly heading?: ReactNode
  readonly cell: (item: A) => ReactNode
  /** `number` and `actions` align to the right, `fill` takes the spare width, and a narrow screen drops `minor`. */
  readonly kind?: string
}

interface TableProps<A> {
  readonly label: string
  readonly items: ReadonlyArray<A>
  readonly columns: ReadonlyArray<Column<A>>
  readonly keyOf: (item: A) => string
  /** Where a click on the row leads, or Enter. */
  readonly hrefOf?: (item: A) => string
}

/** `j` and `k` move through its rows from anywhere on the page, and the arrow keys do from within it. */
export const Table = <A,>({ label, items, columns, keyOf, hrefOf }: TableProps<A>): ReactNode => {
  const body = useRef<HTMLTableSectionElement>(null)
  const move = (key: string): boolean => {
    const rows = [...body.current!.rows]
    const next = moved(key, rows.findIndex((row) => row.contains(document.activeElement)), rows.length)
    if (next !== undefined) rows[next]?.focus()
    return next !== undefined
  }
  useShortcuts({ j: () => move("ArrowDown"), k: () => move("ArrowUp") })
  const open = (item: A) => (event: MouseEvent) => {
    const isOnRow = !(event.target as Element).closest("a, button, label") && getSelection()?.isCollapsed !== false
    if (hrefOf && isOnRow) navigate(hrefOf(item))
  }
  return (
    <div className="card table">
      <table aria-label={label}>
        <thead>
          <tr>
            {columns.map(({ title, heading = title, kind }) => (
              <th key={title} scope="col" className={kind}>
                <span>{heading}</span>
              </th>
            ))}
          </tr>
        </thead>
        <tbody ref={body} onKeyDown={(event) => move(event.key) && event.preventDefault()}>
          {items.map((item) => (
            <tr
              key={keyOf(item)}
              tabIndex={-1}
              className={hrefOf && "openable"}
              onClick={open(item)}
              onKeyDown={({ key, target, currentTarget }) => {
                if (hrefOf && key === "Enter" && target === currentTarget) navigate(hrefOf(item))
              }}
            >
              {columns.map(({ title, kind, cell }) => <td key={title} className={kind}>{cell(item)}</td>)}
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  )
}
