/** The matching runs that ended badly, by task and error, so that an outage is one row with one button. */
import type { ReactNode } from "react"
import { get } from "../api/request.ts"
import type { FailureGroup } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { filterOf } from "../pages/RunFilters.tsx"
import { Empty, Loaded } from "../ui/Page.tsx"
import { type Column, Table } from "../ui/Table.tsx"
import { Time } from "../ui/Text.tsx"
import { formatCount } from "../util/format.ts"
import { type Params, runsHref } from "../util/route.ts"
import { FAILURES } from "../util/statuses.ts"
import type { Repair } from "./RepairDialog.tsx"

/** The server reads every run that it groups, and makes no more groups than this. */
const MAX_GROUPED = 10_000
const MAX_GROUPS = 1000

interface FailuresProps {
  readonly params: Params
  readonly isLive: boolean
  readonly onRepair: (repair: Repair) => void
}

export const Failures = ({ params, isLive, onRepair }: FailuresProps): ReactNode => {
  const read = () =>
    get<{ items: ReadonlyArray<FailureGroup> }>("runs/failures", { ...filterOf(params), upTo: `${MAX_GROUPED}` })
  const query = useQuery("failures", read, { every: isLive ? 5000 : undefined })
  const status = FAILURES.filter((one) => !params.status || params.status.split(",").includes(one)).join()
  const paramsOf = ({ taskId, error }: FailureGroup): Params => ({
    ...params,
    view: undefined,
    status,
    task: taskId,
    error
  })
  const hrefOf = (group: FailureGroup): string => runsHref(paramsOf(group))
  const repair = (group: FailureGroup): void =>
    onRepair({ action: "continue", filter: filterOf(paramsOf(group)), subject: `${group.taskId}\n${group.error}` })
  const columns: ReadonlyArray<Column<FailureGroup>> = [
    { title: "Runs", kind: "number", cell: (group) => <strong>{formatCount(group.count)}</strong> },
    { title: "Task", kind: "minor", cell: (group) => <span className="name">{group.taskId}</span> },
    {
      title: "Error",
      kind: "reason",
      cell: (group) => (
        <>
          <small className="instead">{group.taskId}</small>
          <a href={hrefOf(group)}>{group.error}</a>
          {group.example.errorSummary !== group.error && <small>Latest: {group.example.errorSummary}</small>}
        </>
      )
    },
    { title: "First", kind: "minor number muted", cell: (group) => <Time at={group.firstAt} /> },
    { title: "Last", kind: "minor number muted", cell: (group) => <Time at={group.lastAt} /> },
    {
      title: "Actions",
      kind: "controls",
      cell: (group) => <button className="button" onClick={() => repair(group)}>Repair</button>
    }
  ]
  return (
    <Loaded query={query}>
      {({ items }) =>
        items.length === 0
          ? (
            <Empty icon="check" title="No failures match">
              <p>Runs that end badly are grouped here by their task and their error.</p>
            </Empty>
          )
          : (
            <>
              {(items.length >= MAX_GROUPS || items.reduce((sum, { count }) => sum + count, 0) >= MAX_GROUPED) && (
                <p className="muted">
                  Only the newest failures are counted here. A repair takes all the runs of its group.
                </p>
              )}
              <Table label="Failures" items={items} columns={columns} keyOf={hrefOf} hrefOf={hrefOf} />
            </>
          )}
    </Loaded>
  )
}
