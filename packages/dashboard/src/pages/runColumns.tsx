/** What tables of runs are made of. */
import type { Run } from "../api/types.ts"
import { Status } from "../ui/Status.tsx"
import type { Column } from "../ui/Table.tsx"
import { Elapsed, IdLink, Tags, Time } from "../ui/Text.tsx"
import { hrefOf } from "../util/route.ts"

export const runHref = ({ id }: { readonly id: string }): string => hrefOf("runs", id)

export const runColumns = {
  task: {
    title: "Task",
    cell: (run) => (
      <>
        {run.parentId && <span className="faint" title="A child of another run">↳{" "}</span>}
        <a className="name" href={runHref(run)}>{run.taskId}</a>
        <small className="instead">
          {run.errorSummary && <span>{run.errorSummary}</span>}
          {run.tags.length > 0 && <span>{run.tags.join(", ")}</span>}
          <span className="mono id">{run.id}</span>
        </small>
      </>
    )
  },
  status: {
    title: "Status",
    cell: (run) => (
      <>
        <Status status={run.status} />
        {run.successorIds?.[0] && (
          <a className="repaired" title="Open the run that repairs it" href={runHref({ id: run.successorIds.at(-1)! })}>
            Repaired
          </a>
        )}
      </>
    )
  },
  id: { title: "Run", kind: "minor", cell: (run) => <IdLink section="runs" id={run.id} /> },
  error: {
    title: "Error",
    kind: "minor fill error muted",
    cell: ({ errorSummary }) => <span title={errorSummary}>{errorSummary}</span>
  },
  tags: { title: "Tags", kind: "minor fill", cell: (run) => <Tags section="runs" tags={run.tags} /> },
  attempts: { title: "Attempts", kind: "spare number muted", cell: (run) => run.attempts.length },
  duration: {
    title: "Duration",
    kind: "minor number muted",
    cell: (run) => <Elapsed from={run.startedAt} to={run.finishedAt} />
  },
  created: { title: "Created", kind: "number muted", cell: (run) => <Time at={run.createdAt} /> }
} satisfies Record<string, Column<Run>>
