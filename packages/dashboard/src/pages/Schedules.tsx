import { type ReactNode, useState } from "react"
import { path, send } from "../api/request.ts"
import type { Schedule, Task } from "../api/types.ts"
import { useList } from "../api/useQuery.ts"
import { type Fields, FormDialog } from "../ui/Dialog.tsx"
import { JsonField, parseJson, SelectField, TextField } from "../ui/Field.tsx"
import { Empty, Loaded, Page } from "../ui/Page.tsx"
import { PauseButton } from "../ui/PauseButton.tsx"
import { Status } from "../ui/Status.tsx"
import { type Column, Table } from "../ui/Table.tsx"
import { None, Time } from "../ui/Text.tsx"
import { announce } from "../ui/Toast.tsx"
import { hrefOf, runsHref } from "../util/route.ts"

const columns: ReadonlyArray<Column<Schedule>> = [
  { title: "Schedule", cell: ({ id }) => <span className="name">{id}</span> },
  { title: "Status", kind: "minor", cell: ({ isPaused }) => <Status status={isPaused ? "PAUSED" : "ACTIVE"} /> },
  { title: "Task", kind: "minor muted", cell: ({ taskId }) => <a href={runsHref({ task: taskId })}>{taskId}</a> },
  {
    title: "Cron",
    kind: "minor fill muted",
    cell: ({ cron, timeZone }) => (
      <>
        <code>{cron}</code> {timeZone}
      </>
    )
  },
  {
    title: "Last run",
    kind: "minor number muted",
    cell: ({ lastAt, lastRunId }) =>
      lastRunId
        ? (
          <a href={hrefOf("runs", lastRunId)}>
            <Time at={lastAt} />
          </a>
        )
        : <None />
  },
  { title: "Next", kind: "minor number muted", cell: ({ nextAt }) => <Time at={nextAt} /> }
]

const DECLARED = "Its task declares it, so the next executor to start puts it back as declared."

interface EditorProps {
  /** The schedule to edit, if it is not a new one. */
  readonly schedule: Schedule | undefined
  readonly all: ReadonlyArray<Schedule>
  readonly onClose: () => void
}

const Editor = ({ schedule, all, onClose }: EditorProps): ReactNode => {
  const tasks = useList<Task>("tasks", 30_000).data ?? []
  const save = async (field: Fields): Promise<void> => {
    const id = schedule?.id ?? field("id") ?? ""
    if (!schedule && all.some((other) => other.id === id)) throw new Error(`There is already a schedule named ${id}.`)
    const payload = parseJson("payload", field("payload"))
    const times = {
      cron: field("cron"),
      timeZone: field("timeZone") ?? "UTC",
      catchUp: field("catchUp"),
      overlap: field("overlap")
    }
    if (schedule) {
      // A payload that is left alone is not sent back, because JSON cannot hold all that it may have, such as a Date.
      const isSame = JSON.stringify(payload) === JSON.stringify(schedule.payload)
      await send("PATCH", path`schedules/${id}`, isSame ? times : { ...times, payload: payload ?? null })
    } else await send("PUT", path`schedules/${id}`, { ...times, taskId: field("taskId"), payload })
    announce(`Saved ${id}`)
  }
  return (
    <FormDialog
      title={schedule ? `Edit ${schedule.id}` : "New schedule"}
      action="Save"
      onSubmit={save}
      onClose={onClose}
    >
      {schedule?.isDeclared && <p>{DECLARED}</p>}
      <div className="pair">
        {!schedule && (
          <>
            <TextField label="Name" name="id" required pattern=".*\S.*" />
            <SelectField label="Task" name="taskId" required>
              {tasks.map(({ id }) => <option key={id}>{id}</option>)}
            </SelectField>
          </>
        )}
        <TextField label="Cron" name="cron" required placeholder="0 9 * * 1-5" defaultValue={schedule?.cron} />
        <TextField label="Time zone" name="timeZone" placeholder="UTC" defaultValue={schedule?.timeZone} />
        <SelectField label="Missed ticks" name="catchUp" defaultValue={schedule?.catchUp}>
          <option value="latest">Run the latest</option>
          <option value="all">Run them all</option>
          <option value="none">Run none</option>
        </SelectField>
        <SelectField label="If a run is unfinished" name="overlap" defaultValue={schedule?.overlap}>
          <option value="allow">Start another</option>
          <option value="skip">Skip the tick</option>
          <option value="replace">Cancel it first</option>
        </SelectField>
      </div>
      <JsonField label="Payload" name="payload" value={schedule?.payload} hint="JSON, or empty for none." />
    </FormDialog>
  )
}

const Removal = ({ schedule, onClose }: { schedule: Schedule; onClose: () => void }): ReactNode => (
  <FormDialog
    title={`Delete ${schedule.id}?`}
    action="Delete schedule"
    isDestructive
    onClose={onClose}
    onSubmit={() => send("DELETE", path`schedules/${schedule.id}`).then(() => announce(`Deleted ${schedule.id}`))}
  >
    <p>The runs that it made stay. {schedule.isDeclared && DECLARED}</p>
  </FormDialog>
)

export const SchedulesPage = (): ReactNode => {
  const query = useList<Schedule>("schedules")
  const [dialog, setDialog] = useState<{ edit?: Schedule; remove?: Schedule }>()
  const close = (): void => setDialog(undefined)
  const controls: Column<Schedule> = {
    title: "Actions",
    kind: "controls",
    cell: (schedule) => (
      <>
        <PauseButton section="schedules" id={schedule.id} isPaused={schedule.isPaused} />
        <button className="button" onClick={() => setDialog({ edit: schedule })}>Edit</button>
        <button className="button" onClick={() => setDialog({ remove: schedule })}>Delete</button>
      </>
    )
  }
  return (
    <Page
      title="Schedules"
      actions={<button className="button primary" onClick={() => setDialog({})}>New schedule</button>}
    >
      <Loaded query={query}>
        {(schedules) =>
          schedules.length > 0
            ? <Table label="Schedules" items={schedules} columns={[...columns, controls]} keyOf={({ id }) => id} />
            : (
              <Empty icon="schedule" title="No schedules yet">
                <p>
                  A schedule triggers a task by a cron expression. Make one here, or give a task a{" "}
                  <code>schedule</code>.
                </p>
              </Empty>
            )}
      </Loaded>
      {dialog?.remove
        ? <Removal schedule={dialog.remove} onClose={close} />
        : dialog && <Editor schedule={dialog.edit} all={query.data ?? []} onClose={close} />}
    </Page>
  )
}
