/** What the panel beside the timeline shows of a run, an attempt or an operation. */
import type { ReactNode } from "react"
import { get, path } from "../api/request.ts"
import type { JournalItem, Run } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { Icon } from "../ui/Icon.tsx"
import { Loaded } from "../ui/Page.tsx"
import { type AnyStatus, Status } from "../ui/Status.tsx"
import { Elapsed, Facts, IdLink, Moment, Tags } from "../ui/Text.tsx"
import { ErrorValue, Value } from "../ui/Value.tsx"
import { hrefOf, runsHref } from "../util/route.ts"
import type { Row, Subject } from "./rows.ts"

export const Heading = ({ title, status }: { title: string; status?: AnyStatus | undefined }): ReactNode => (
  <header className="heading">
    <h2>{title}</h2>
    {status && <Status status={status} />}
  </header>
)

const timesOf = ({ startedAt, finishedAt }: { startedAt?: string | undefined; finishedAt?: string | undefined }) => ({
  Started: startedAt && <Moment at={startedAt} />,
  Duration: startedAt && <Elapsed from={startedAt} to={finishedAt} />
})

export const RunDetails = ({ run }: { run: Run }): ReactNode => (
  <>
    <ErrorValue error={run.error} />
    {run.doubts?.map(({ message }, index) => (
      <p key={index} className="notice" data-tone="wait" role="note">
        <span>
          <strong>A replay was in doubt.</strong> {message}
        </span>
      </p>
    ))}
    <Facts
      facts={{
        Created: <Moment at={run.createdAt} />,
        ...timesOf(run),
        Expires: run.expiresAt && <Moment at={run.expiresAt} />,
        Queue: <a href={runsHref({ queue: run.queue })}>{run.queue}</a>,
        Version: run.version && <a href={runsHref({ task: run.taskId, version: run.version })}>{run.version}</a>,
        Machine: run.machine,
        "Concurrency key": run.concurrencyKey,
        "Idempotency key": run.idempotencyKey,
        Schedule: run.schedule && <a href={hrefOf("schedules")}>{run.schedule.id}</a>,
        Parent: run.parentId && <IdLink section="runs" id={run.parentId} />,
        "Made from": run.sourceId && <IdLink section="runs" id={run.sourceId} />,
        Batch: run.batchId && <a className="mono" href={runsHref({ batch: run.batchId })}>{run.batchId}</a>,
        Tags: run.tags.length > 0 && <Tags section="runs" tags={run.tags} />
      }}
    />
    <Value title="Payload" value={run.payload} />
    <Value title="Output" value={run.output} />
    <Value title="Metadata" value={Object.keys(run.metadata).length > 0 ? run.metadata : undefined} />
  </>
)

const ChildDetails = ({ id }: { id: string }): ReactNode => (
  <Loaded
    query={useQuery(id, () => get<Run>(path`runs/${id}`), { every: (run) => run?.isCompleted ? undefined : 1500 })}
  >
    {(run) => (
      <>
        <Heading title={run.taskId} status={run.status} />
        <a className="button" href={hrefOf("runs", id)}>Open this run</a>
        <RunDetails run={run} />
      </>
    )}
  </Loaded>
)

const Result = ({ item }: { item: JournalItem }): ReactNode => (
  <>
    <ErrorValue error={item.error} />
    <Value title="Output" value={item.output} />
  </>
)

const LargeResult = ({ path }: { path: string }): ReactNode => (
  <Loaded query={useQuery(path, () => get<JournalItem>(path))}>{(item) => <Result item={item} />}</Loaded>
)

const OperationDetails = ({ runId, index, item }: Extract<Subject, { type: "operation" }>): ReactNode => (
  <>
    {item.isForgotten && <p className="muted">This helped to end an attempt, so a retry does it again.</p>}
    <Facts
      facts={{
        ...timesOf(item),
        // A kept step whose first run has been pruned has no end, and is not still going.
        ...item.kind === "step" && !item.finishedAt && { Duration: undefined },
        Until: item.until && <Moment at={item.until} />,
        Token: item.tokenId && <IdLink section="tokens" id={item.tokenId} />,
        Runs: item.runIds.length > 0 && <a href={runsHref({ parent: runId })}>List the children</a>
      }}
    />
    {item.isOmitted ? <LargeResult path={path`runs/${runId}/journal/${index}`} /> : <Result item={item} />}
  </>
)

interface RowDetailsProps {
  readonly run: Run
  readonly row: Row
  /** It is there if the run can be continued from a step. */
  readonly onContinue: ((step: string) => void) | undefined
}

export const RowDetails = ({ run, row: { subject, label, status }, onContinue }: RowDetailsProps): ReactNode => {
  if (subject.type === "run") return subject.id === run.id ? <RunDetails run={run} /> : <ChildDetails id={subject.id} />
  return (
    <>
      <Heading title={label} status={status} />
      {subject.type === "attempt"
        ? (
          <>
            <Facts facts={timesOf(subject.attempt)} />
            <ErrorValue error={subject.attempt.error} />
          </>
        )
        : <OperationDetails {...subject} />}
      {onContinue && subject.type === "operation" && subject.item.kind === "step" && subject.runId === run.id && (
        <button className="button" onClick={() => onContinue(subject.item.name)}>
          <Icon name="skip" />Continue from this step
        </button>
      )}
    </>
  )
}
