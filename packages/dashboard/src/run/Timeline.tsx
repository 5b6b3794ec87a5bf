import { type ReactNode, useMemo, useState } from "react"
import type { Run } from "../api/types.ts"
import { Search } from "../ui/Filters.tsx"
import { Loaded } from "../ui/Page.tsx"
import { formatStatus } from "../util/format.ts"
import { RowDetails, RunDetails } from "./Details.tsx"
import { type Folds, type Row, rowsOf } from "./rows.ts"
import { useTree } from "./useTree.ts"
import { Waterfall } from "./Waterfall.tsx"
import { Workbench } from "./Workbench.tsx"

const matches = (filter: string) => ({ label, status, subject }: Row): boolean =>
  (subject.type === "run" && subject.id === filter) ||
  [status ?? "", status ? formatStatus(status) : ""]
    .some((words) => `${label} ${words}`.toLowerCase().includes(filter.toLowerCase()))

export const Timeline = (
  { run, onContinue }: { run: Run; onContinue: ((step: string) => void) | undefined }
): ReactNode => {
  const [folds, setFolds] = useState<Folds>(new Map())
  const [selectedKey, setSelectedKey] = useState("")
  const [filter, setFilter] = useState("")
  const [isToScale, setToScale] = useState(false)
  const tree = useTree(run, [...folds.values()].flatMap(({ opens }) => opens ?? []))
  const isSearch = filter !== ""
  const rows = useMemo(() => tree.data ? rowsOf(run, tree.data, folds, isSearch) : [], [
    run,
    tree.data,
    folds,
    isSearch
  ])
  const shown = useMemo(() => filter ? rows.filter(matches(filter)) : rows, [rows, filter])
  const selected = rows.find(({ key }) => key === selectedKey)

  const toggle = (row: Row): void => {
    const next = new Map(folds)
    if (!next.delete(row.key)) next.set(row.key, row)
    setFolds(next)
  }

  return (
    <Workbench
      run={run}
      tools={
        <>
          <Search label="Name or status" value={filter} onInput={setFilter} />
          <label className="check" title="Do not shorten long stretches in which nothing happens">
            <input type="checkbox" checked={isToScale} onChange={({ target }) => setToScale(target.checked)} />
            To scale
          </label>
        </>
      }
      details={selected
        ? <RowDetails key={selected.key} run={run} row={selected} onContinue={onContinue} />
        : <RunDetails run={run} />}
    >
      <Loaded query={tree}>
        {() =>
          shown.length === 0 ? <p className="nothing">Nothing matches.</p> : (
            <Waterfall
              {...{ rows, shown, isToScale, selectedKey }}
              onSelect={({ key }) => setSelectedKey(key)}
              onToggle={toggle}
              onFilter={setFilter}
            />
          )}
      </Loaded>
    </Workbench>
  )
}
