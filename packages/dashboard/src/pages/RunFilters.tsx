/** The filter of the runs page: its controls, and what the API is asked for. */
import type { ReactNode } from "react"
import type { Task } from "../api/types.ts"
import { useList } from "../api/useQuery.ts"
import { Search, SelectFilter, setFilter } from "../ui/Filters.tsx"
import { Icon } from "../ui/Icon.tsx"
import { DAY, formatStatus, HOUR, MINUTE } from "../util/format.ts"
import { navigate, type Params, setParams } from "../util/route.ts"
import { DUE, FAILURES, UNFINISHED } from "../util/statuses.ts"
import { runHref } from "./runColumns.tsx"

const statuses = [
  ["", "Any status"],
  [UNFINISHED.join(), "Unfinished"],
  [DUE.join(), "Due to start"],
  [FAILURES.join(), "Any failure"],
  ...[...UNFINISHED, "COMPLETED", "CANCELED", ...FAILURES].map((status) => [status, formatStatus(status)] as const)
] as const

const ages: Readonly<Record<string, number>> = { "1h": HOUR, "24h": DAY, "7d": 7 * DAY, "30d": 30 * DAY }

const periods = [["", "Any time"], ...Object.keys(ages).map((age) => [age, `Last ${age}`] as const), [
  "between",
  "Between…"
]] as const

/** The conditions in an address. A period is counted back from now. */
export const filterOf = (
  { period = "", cursor: _cursor, limit: _limit, view: _view, ...conditions }: Params
): Params => ({
  ...ages[period] && { from: new Date(Date.now() - ages[period]).toISOString() },
  ...Object.fromEntries(Object.entries(conditions).filter(([, value]) => value))
})

/** What a `datetime-local` input holds: the time on the browser's clock, with no zone. */
const localOf = (at: string | undefined): string => {
  const time = new Date(at ?? NaN)
  return isNaN(+time) ? "" : new Date(+time - time.getTimezoneOffset() * MINUTE).toISOString().slice(0, 16)
}

const Bound = ({ name, label, at }: { name: string; label: string; at: string | undefined }): ReactNode => (
  <label className="bound">
    {label}
    <input
      type="datetime-local"
      max="9999-12-31T23:59"
      value={localOf(at)}
      onChange={({ target }) =>
        setParams(
          { [name]: new Date(target.value).toJSON() ?? undefined, period: "between", cursor: undefined },
          "replace"
        )}
    />
  </label>
)

const search = (text: string): void =>
  /^run_\w{24}$/.test(text)
    ? navigate(runHref({ id: text }))
    : setParams({ search: text, tag: undefined, cursor: undefined })

export const RunFilters = ({ params }: { params: Params }): ReactNode => {
  const tasks = useList<Task>("tasks", 30_000).data ?? []
  const period = params.from || params.to ? "between" : params.period ?? ""
  // Links set these, and they have no control of their own.
  const linked = [
    "error",
    "queue",
    "batch",
    "parent",
    "version",
    "ids",
    ...params.search ? ["tag"] : [],
    ...params.isRepaired === "true" ? ["isRepaired"] : []
  ]
  return (
    <div className="toolbar">
      <Search label="Key, tag or run id" value={params.search ?? params.tag ?? ""} onSubmit={search} />
      <SelectFilter name="status" label="Status" options={statuses} />
      <SelectFilter
        name="task"
        label="Task"
        options={[["", "Any task"], ...tasks.map(({ id }) => [id, id] as const)]}
      />
      <select
        aria-label="Created"
        value={period}
        onChange={({ target }) =>
          setParams({ period: target.value, from: undefined, to: undefined, cursor: undefined })}
      >
        {periods.map(([value, words]) => <option key={value} value={value}>{words}</option>)}
      </select>
      {period === "between" && (
        <div className="toolbar">
          <Bound name="from" label="From" at={params.from} />
          <Bound name="to" label="Before" at={params.to} />
        </div>
      )}
      {linked.filter((name) => params[name]).map((name) => (
        <button
          key={name}
          className="button chip"
          title="Remove this filter"
          onClick={() => setFilter(name, undefined)}
        >
          <span className="muted">{name}</span> <span>{params[name]}</span>
          <Icon name="close" />
        </button>
      ))}
      <label className="check">
        <input
          type="checkbox"
          checked={params.isRepaired === "false"}
          onChange={({ target }) => setFilter("isRepaired", target.checked ? "false" : undefined)}
        />
        Hide repaired
      </label>
    </div>
  )
}
