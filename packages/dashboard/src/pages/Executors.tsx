import type { ReactNode } from "react"
import type { Executor } from "../api/types.ts"
import { useList } from "../api/useQuery.ts"
import { Empty, Loaded, Page } from "../ui/Page.tsx"
import { type Column, Table } from "../ui/Table.tsx"
import { Meter, Time } from "../ui/Text.tsx"

const tasksOf = ({ tasks }: Executor): string =>
  tasks.map(({ id, version }) => version ? `${id}@${version}` : id).join(", ")

const columns: ReadonlyArray<Column<Executor>> = [
  {
    title: "Executor",
    cell: ({ id, name }) => (
      <div className="stacked">
        {name && <span className="name">{name}</span>}
        <span className="mono id muted">{id}</span>
      </div>
    )
  },
  { title: "Slots in use", kind: "number", cell: (one) => <Meter used={one.executing} limit={one.concurrency} /> },
  { title: "Tasks", kind: "minor fill muted", cell: (one) => <span title={tasksOf(one)}>{tasksOf(one)}</span> },
  { title: "Machines", kind: "minor muted", cell: ({ machines }) => machines ? machines.join(", ") || "None" : "Any" },
  { title: "Started", kind: "minor number muted", cell: ({ startedAt }) => <Time at={startedAt} /> },
  { title: "Heartbeat", kind: "number muted", cell: ({ seenAt }) => <Time at={seenAt} /> }
]

export const ExecutorsPage = (): ReactNode => (
  <Page title="Executors">
    <Loaded query={useList<Executor>("executors")}>
      {(executors) =>
        executors.length > 0
          ? <Table label="Executors" items={executors} columns={columns} keyOf={({ id }) => id} />
          : (
            <Empty icon="executor" title="No executor is running">
              <p>
                Runs are kept, and go on when one starts. Provide <code>Executor.layer</code>{" "}
                in your application, or run <code>perdure worker tasks.ts</code>.
              </p>
            </Empty>
          )}
    </Loaded>
  </Page>
)
