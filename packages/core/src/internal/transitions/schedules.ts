/** A schedule is a record whose `dueAt` is its next tick. A tick moves that on under the record's lock, so it fires once. */
import type { NotFound } from "../../Errors.ts"
import { type KeyOf, recordKey, type RecordOf, type ScheduleDeclaration } from "../state/records.ts"
import { isLive } from "../state/run.ts"
import { firstTick, lastTick, nextTick } from "../util/cron.ts"
import { makeId } from "../util/id.ts"
import { notFound } from "../util/refusal.ts"
import { cancel } from "./cancel.ts"
import { route } from "./start.ts"
import { Transition } from "./transition.ts"
import { create } from "./trigger.ts"
import type { Workspace } from "./workspace.ts"

type Schedule = RecordOf<"schedule">

/** With `catchUp: "none"`, a tick that is later than this counts as missed. */
const ON_TIME = 60_000

/** Catching up on all ticks takes one transaction for each this many. */
const TICKS_AT_ONCE = 100

const fire = (workspace: Workspace, schedule: Schedule, at: number): Schedule => {
  const last = schedule.overlap === "allow" || schedule.lastRunId === undefined
    ? undefined
    : workspace.runs.get(schedule.lastRunId)
  if (last && isLive(last)) {
    if (schedule.overlap === "skip") return schedule
    workspace.follow(cancel(last.id))
  }
  const settings = { ...schedule.run, schedule: { id: schedule.name, at, previous: schedule.lastAt } }
  const run = create(workspace, { id: makeId("run", workspace.now), createdAt: workspace.now, settings })
  const task = workspace.record(recordKey("task", settings.task))
  if (task) route(workspace, run.id, () => task)
  return { ...schedule, lastAt: at, lastRunId: run.id }
}

const fireDue = (workspace: Workspace, due: Schedule): Schedule => {
  let schedule = due
  for (let count = 0; count < TICKS_AT_ONCE && schedule.dueAt! <= workspace.now; count++) {
    const at = schedule.catchUp === "all" ? schedule.dueAt! : lastTick(schedule, schedule.dueAt!, workspace.now)
    if (schedule.catchUp !== "none" || workspace.now - at <= ON_TIME) schedule = fire(workspace, schedule, at)
    schedule = { ...schedule, dueAt: nextTick(schedule, at) }
  }
  return schedule
}

export const tick = (key: KeyOf<"schedule">): Transition<void> =>
  new Transition({ records: [key] }, (workspace) => {
    const seen = workspace.record(key)
    if (!seen || (seen.dueAt ?? Infinity) > workspace.now) return
    const runs = seen.overlap === "allow" || seen.lastRunId === undefined ? [] : [seen.lastRunId]
    return new Transition(
      { runs, records: [recordKey("task", seen.run.task)] },
      () => workspace.record(key) === seen ? workspace.putRecord(fireDue(workspace, seen)) : tick(key)
    )
  })

/** Creates a schedule or replaces its settings. A tick that is already due is kept if the times are the same. */
export const putSchedule = (declaration: ScheduleDeclaration): Transition<Schedule> => {
  const key = recordKey("schedule", declaration.name)
  return new Transition({ records: [key] }, (workspace) => {
    const old = workspace.record(key)
    const keepsTimes = old && (old.paused || (old.cron === declaration.cron && old.timeZone === declaration.timeZone))
    const dueAt = keepsTimes ? old.dueAt : firstTick(declaration, workspace.now)
    const schedule = {
      ...key,
      ...declaration,
      dueAt,
      paused: old?.paused,
      lastAt: old?.lastAt,
      lastRunId: old?.lastRunId
    }
    workspace.putRecord(schedule)
    return schedule
  })
}

const change = (
  name: string,
  edit: (schedule: Schedule, now: number) => Schedule | undefined
): Transition<void | NotFound> => {
  const key = recordKey("schedule", name)
  return new Transition({ records: [key] }, (workspace) => {
    const schedule = workspace.record(key)
    if (!schedule) return notFound("schedule", name)
    const edited = edit(schedule, workspace.now)
    return edited ? workspace.putRecord(edited) : workspace.deleteRecord(key)
  })
}

export const pauseSchedule = (name: string): Transition<void | NotFound> =>
  change(name, (schedule) => ({ ...schedule, paused: true, dueAt: undefined }))

/** The ticks that fell in the pause are not caught up on. */
export const resumeSchedule = (name: string): Transition<void | NotFound> =>
  change(name, (schedule, now) => ({
    ...schedule,
    paused: undefined,
    dueAt: schedule.dueAt ?? firstTick(schedule, now)
  }))

export const deleteSchedule = (name: string): Transition<void | NotFound> => change(name, () => undefined)

/** A task no longer has the `schedule` option. One that was made at run time under the same id is left alone. */
export const undeclareSchedule = (name: string): Transition<void> => {
  const key = recordKey("schedule", name)
  return new Transition({ records: [key] }, (workspace) => {
    if (workspace.record(key)?.declared) workspace.deleteRecord(key)
  })
}
