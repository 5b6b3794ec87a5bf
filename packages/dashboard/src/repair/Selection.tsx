/** Choosing runs from the list, and what can be done to those that are chosen. */
import type { ReactNode } from "react"
import type { Run } from "../api/types.ts"
import { Icon } from "../ui/Icon.tsx"
import type { Column } from "../ui/Table.tsx"
import { formatCount } from "../util/format.ts"
import type { Action } from "./useRepair.ts"

/** Some runs by id, or all that match the filter, on whatever page. */
export type Selection = ReadonlySet<string> | "all"

export const selectionColumn = (
  page: ReadonlyArray<Run>,
  selection: Selection,
  onSelect: (selection: Selection) => void
): Column<Run> => {
  const box = (label: string, runs: ReadonlyArray<Run>): ReactNode => {
    const isChecked = selection === "all" || runs.every(({ id }) => selection.has(id))
    const toggle = (): void => {
      const ids = new Set(selection === "all" ? page.map(({ id }) => id) : selection)
      for (const { id } of runs) ids[isChecked ? "delete" : "add"](id)
      onSelect(ids)
    }
    return (
      <label>
        <input type="checkbox" aria-label={label} checked={isChecked} onChange={toggle} />
      </label>
    )
  }
  return {
    title: "Select",
    kind: "pick",
    heading: box("Select this page", page),
    cell: (run) => box(`Select ${run.id}`, [run])
  }
}

interface SelectionBarProps {
  readonly selection: Selection
  /** How many runs match, in words, once that is known. */
  readonly total: string | undefined
  readonly onSelect: (selection: Selection) => void
  readonly onAction: (action: Action) => void
}

export const SelectionBar = ({ selection, total, onSelect, onAction }: SelectionBarProps): ReactNode => {
  const isEmpty = selection !== "all" && selection.size === 0
  return (
    <section className="selection" aria-label="Selection">
      <strong>
        {selection === "all"
          ? `All that match: ${total ?? "…"}`
          : isEmpty
          ? total
          : `${formatCount(selection.size)} of ${total ?? "…"}`}
      </strong>
      {selection !== "all" && <button className="link" onClick={() => onSelect("all")}>Select all that match</button>}
      {!isEmpty && (
        <>
          <button className="link" onClick={() => onSelect(new Set())}>Clear</button>
          <div className="actions">
            <button className="button" onClick={() => onAction("cancel")}>
              <Icon name="ban" />Cancel
            </button>
            <button className="button" onClick={() => onAction("replay")}>
              <Icon name="replay" />Replay
            </button>
            <button className="button" onClick={() => onAction("continue")}>
              <Icon name="skip" />Continue
            </button>
          </div>
        </>
      )}
    </section>
  )
}
