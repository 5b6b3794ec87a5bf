import { type ReactNode, useState } from "react"
import { get, path, send } from "../api/request.ts"
import type { Page as PageOf, Run, Task, TaskDetails } from "../api/types.ts"
import { useList, useQuery } from "../api/useQuery.ts"
import { useValueField } from "../form/useValueField.tsx"
import { type Fields, Form } from "../ui/Dialog.tsx"
import { TextField } from "../ui/Field.tsx"
import { Empty, Loaded, Page } from "../ui/Page.tsx"
import { type Column, Table } from "../ui/Table.tsx"
import { None } from "../ui/Text.tsx"
import { hrefOf, navigate, runsHref } from "../util/route.ts"
import { runColumns, runHref } from "./runColumns.tsx"

const taskHref = ({ id }: Task): string => hrefOf("tasks", id)

const columns: ReadonlyArray<Column<Task>> = [
  { title: "Task", cell: (task) => <a className="name" href={taskHref(task)}>{task.id}</a> },
  { title: "Description", kind: "minor fill muted", cell: (task) => task.description },
  { title: "Queue", kind: "minor muted", cell: (task) => task.queue },
  { title: "Version", kind: "minor muted", cell: (task) => task.version ?? <None /> },
  {
    title: "Actions",
    kind: "controls",
    cell: (task) => (
      <>
        <a className="button" href={runsHref({ task: task.id })}>Runs</a>
        <a className="button" href={taskHref(task)}>Trigger</a>
      </>
    )
  }
]

export const TasksPage = (): ReactNode => (
  <Page title="Tasks">
    <Loaded query={useList<Task>("tasks")}>
      {(tasks) =>
        tasks.length > 0
          ? <Table label="Tasks" items={tasks} columns={columns} keyOf={taskHref} hrefOf={taskHref} />
          : (
            <Empty icon="task" title="No tasks yet">
              <p>
                A task is listed once an executor has started with it on this database. Try{" "}
                <code>perdure dev tasks.ts</code>.
              </p>
            </Empty>
          )}
    </Loaded>
  </Page>
)

const trigger = async (taskId: string, payload: unknown, field: Fields): Promise<void> => {
  const options = {
    tags: field("tags")?.split(",").map((tag) => tag.trim()).filter(Boolean),
    delay: field("delay"),
    idempotencyKey: field("idempotencyKey"),
    concurrencyKey: field("concurrencyKey"),
    singleton: field("singletonKey") && { key: field("singletonKey") }
  }
  navigate(runHref(await send<{ id: string }>("POST", path`tasks/${taskId}/trigger`, { payload, options })))
}

const TriggerForm = ({ task, example }: { task: TaskDetails; example: unknown }): ReactNode => {
  const { id, payloadSchema: schema } = task
  const [isFilled] = useState(example !== undefined)
  const hint = isFilled ? "JSON, filled in from the latest run." : "JSON. Leave it empty for a task that takes none."
  const payload = useValueField({ label: "Payload", hint, schema, initial: example })
  return (
    <div className="card panel">
      <Form
        action="Trigger"
        warnings={payload.warnings}
        onSubmit={async (field) => trigger(id, payload.read(field), field)}
      >
        {schema && isFilled && <p>The payload is filled in from the latest run.</p>}
        {payload.element}
        <div className="pair">
          <TextField label="Tags" name="tags" placeholder="Separated by commas" />
          <TextField label="Delay" name="delay" placeholder="Such as 10m" />
          <TextField label="Idempotency key" name="idempotencyKey" />
          <TextField label="Concurrency key" name="concurrencyKey" />
          <TextField label="Singleton key" name="singletonKey" />
        </div>
      </Form>
    </div>
  )
}

export const TaskPage = ({ id }: { id: string }): ReactNode => {
  const query = useQuery(
    id,
    () => Promise.all([get<TaskDetails>(path`tasks/${id}`), get<PageOf<Run>>("runs", { task: id, limit: "8" })])
  )
  return (
    <Page
      title={id}
      trail={<a href={hrefOf("tasks")}>Tasks</a>}
      badge={<span className="muted">{query.data?.[0].description}</span>}
      actions={<a className="button" href={runsHref({ task: id })}>All runs</a>}
    >
      <Loaded query={query}>
        {([task, { items }]) => (
          <div className="columns">
            <TriggerForm key={id} task={task} example={items[0]?.payload} />
            {items.length > 0 && (
              <Table
                label="Latest runs"
                items={items}
                columns={[
                  { title: "Latest runs", cell: runColumns.id.cell },
                  runColumns.status,
                  runColumns.created
                ]}
                keyOf={runHref}
                hrefOf={runHref}
              />
            )}
          </div>
        )}
      </Loaded>
    </Page>
  )
}
