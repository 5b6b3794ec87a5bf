import { type ReactNode, useState } from "react"
import { path, send } from "../api/request.ts"
import type { Queue } from "../api/types.ts"
import { useList } from "../api/useQuery.ts"
import { FormDialog } from "../ui/Dialog.tsx"
import { TextField } from "../ui/Field.tsx"
import { Empty, Loaded, Page } from "../ui/Page.tsx"
import { PauseButton } from "../ui/PauseButton.tsx"
import { Status } from "../ui/Status.tsx"
import { type Column, Table } from "../ui/Table.tsx"
import { None } from "../ui/Text.tsx"
import { announce, report } from "../ui/Toast.tsx"
import { formatCount, formatDuration } from "../util/format.ts"
import { runsHref } from "../util/route.ts"
import { DUE } from "../util/statuses.ts"
import { GlobalLimit } from "./GlobalLimit.tsx"

const countColumn = (
  title: string,
  count: (queue: Queue) => number,
  status: string,
  kind = "minor"
): Column<Queue> => ({
  title,
  kind: `${kind} number`,
  cell: (queue) =>
    count(queue) > 0
      ? <a href={runsHref({ queue: queue.name, status })}>{formatCount(count(queue))}</a>
      : <span className="faint">0</span>
})

const columns: ReadonlyArray<Column<Queue>> = [
  { title: "Queue", cell: ({ name }) => <a className="name" href={runsHref({ queue: name })}>{name}</a> },
  { title: "Status", kind: "minor", cell: ({ isPaused }) => <Status status={isPaused ? "PAUSED" : "ACTIVE"} /> },
  countColumn("Executing", (queue) => queue.executing, "EXECUTING"),
  countColumn("Queued", (queue) => queue.queued, DUE.join(), ""),
  countColumn("Waiting", (queue) => queue.waiting, "WAITING"),
  countColumn("Delayed", (queue) => queue.delayed, "DELAYED"),
  {
    title: "Concurrency limit",
    kind: "minor number",
    cell: ({ concurrencyLimit, isOverridden }) => (
      <>{isOverridden && <span className="tag">overridden</span>} {concurrencyLimit ?? <None />}</>
    )
  },
  {
    title: "Rate limit",
    kind: "minor number",
    cell: ({ rateLimit: rate }) =>
      rate ? `${rate.limit} / ${formatDuration(rate.period)}${rate.per === "key" ? " per key" : ""}` : <None />
  }
]

const LimitDialog = ({ queue, onClose }: { queue: Queue; onClose: () => void }): ReactNode => {
  const limitPath = path`queues/${queue.name}/limit`
  const restore = (): void => {
    report(send("DELETE", limitPath), `Restored the limit of ${queue.name}`)
    onClose()
  }
  return (
    <FormDialog
      title={`Limit ${queue.name}`}
      action="Set limit"
      onClose={onClose}
      onSubmit={async (field) => {
        await send("PUT", limitPath, { concurrencyLimit: Number(field("limit")) })
        announce(`Set the limit of ${queue.name}`)
      }}
    >
      <p>The limit counts for each concurrency key, and outlasts deploys. Runs over a lower limit finish.</p>
      <TextField
        label="Concurrency limit"
        hint={`The code declares ${queue.declaredLimit ?? "no limit"}.`}
        name="limit"
        type="number"
        min={0}
        required
        defaultValue={queue.concurrencyLimit}
      />
      {queue.isOverridden && (
        <button type="button" className="link" onClick={restore}>Restore what the code declares</button>
      )}
    </FormDialog>
  )
}

export const QueuesPage = (): ReactNode => {
  const [limited, setLimited] = useState<Queue>()
  const controls: Column<Queue> = {
    title: "Actions",
    kind: "controls",
    cell: (queue) => (
      <>
        <button className="button" onClick={() => setLimited(queue)}>Limit</button>
        <PauseButton section="queues" id={queue.name} isPaused={queue.isPaused} />
      </>
    )
  }
  return (
    <Page title="Queues">
      <GlobalLimit />
      <Loaded query={useList<Queue>("queues")}>
        {(queues) =>
          queues.length > 0
            ? <Table label="Queues" items={queues} columns={[...columns, controls]} keyOf={({ name }) => name} />
            : (
              <Empty icon="queue" title="No queues yet">
                <p>Each task has a queue, which is listed once an executor has started with it on this database.</p>
              </Empty>
            )}
      </Loaded>
      {limited && <LimitDialog queue={limited} onClose={() => setLimited(undefined)} />}
    </Page>
  )
}
