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
import type { Operation } from "./turns.ts"
import { childrenOf } from "./useTree.ts"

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

const ExecutorLink = ({ id }: { id: string }): ReactNode => <a className="mono" href={hrefOf("executors")}>{id}</a>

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
        "Singleton key": run.singletonKey,
        Executor: run.executorId && <ExecutorLink id={run.executorId} />,
        Schedule: run.schedule && <a href={hrefOf("schedules")}>{run.schedule.id}</a>,
        Parent: run.parentId && <IdLink section="runs" id={run.parentId} />,
        "Made from": run.sourceId && <IdLink section="runs" id={run.sourceId} />,
        "Repaired by": run.successorIds?.[0] && run.successorIds.map((id) => (
          <div key={id}>
            <IdLink section="runs" id={id} />
          </div>
        )),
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

const Result = ({ item, title }: { item: JournalItem; title: string }): ReactNode => (
  <>
    <ErrorValue error={item.error} />
    <Value title={title} value={item.output} />
  </>
)

/** The journal of a loop loses its oldest items, and another may have come to this place since it was listed. */
const readWhole = async ({ runId, index, item }: Operation): Promise<JournalItem> => {
  const whole = await get<JournalItem>(path`runs/${runId}/journal/${index}`)
  if (whole.key !== item.key || whole.startedAt !== item.startedAt) {
    throw new Error("The run has moved on since it was read.")
  }
  return whole
}

const LargeResult = ({ title, ...operation }: Operation & { title: string }): ReactNode => (
  <Loaded query={useQuery(`${operation.index}`, () => readWhole(operation))}>
    {(item) => <Result item={item} title={title} />}
  </Loaded>
)

const AnyResult = (props: Operation & { title: string }): ReactNode =>
  props.item.isOmitted ? <LargeResult {...props} /> : <Result {...props} />

const OperationDetails = ({ runId, index, item }: Operation): ReactNode => (
  <>
    {item.isForgotten && <p className="muted">This helped to end an attempt, so a retry does it again.</p>}
    <Facts
      facts={{
        ...timesOf(item),
        // A kept step whose first run has been pruned has no end, and is not still going.
        ...item.kind === "step" && !item.finishedAt && { Duration: undefined },
        Until: item.until && <Moment at={item.until} />,
        Token: item.tokenId && <IdLink section="tokens" id={item.tokenId} />,
        Scope: item.scope?.join(" › "),
        To: item.kind === "sendSignal" && item.runIds[0] && <IdLink section="runs" id={item.runIds[0]} />,
        Runs: childrenOf(item).length > 0 && <a href={runsHref({ parent: runId })}>List the children</a>
      }}
    />
    <AnyResult {...{ runId, index, item }} title={item.kind === "waitForSignal" ? "Message" : "Output"} />
  </>
)

const SubjectDetails = ({ subject }: { subject: Exclude<Subject, { type: "run" }> }): ReactNode => {
  switch (subject.type) {
    case "attempt":
      return (
        <>
          <Facts facts={timesOf(subject.attempt)} />
          <ErrorValue error={subject.attempt.error} />
        </>
      )
    case "inFlight": {
      const { step } = subject
      return (
        <Facts
          facts={{
            Try: step.try,
            ...timesOf(step),
            Executor: <ExecutorLink id={step.executorId} />,
            Scope: step.scope.join(" › ")
          }}
        />
      )
    }
    case "turn":
      return (
        <>
          <p className="muted">A turn of a loop. The last 10 that have finished are kept.</p>
          <AnyResult {...subject.state} title="State at its start" />
        </>
      )
    case "operation":
      return <OperationDetails {...subject} />
  }
}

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
      <SubjectDetails subject={subject} />
      {onContinue && subject.type === "operation" && subject.item.kind === "step" && subject.runId === run.id && (
        <button className="button" onClick={() => onContinue(subject.item.name)}>
          <Icon name="skip" />Continue from this step
        </button>
      )}
    </>
  )
}
