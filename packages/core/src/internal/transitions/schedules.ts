/** A schedule is a record whose `dueAt` is its next tick. A tick moves that on under the record's lock, so it fires once. */
import type { InvalidOption, NotFound } from "../../Errors.ts"
import { type Abilities, canServe } from "../state/lane.ts"
import type { Ref } from "../state/outcome.ts"
import { type KeyOf, recordKey, type RecordOf, type ScheduleDeclaration } from "../state/records.ts"
import { isLive, type RunSettings, type RunState } from "../state/run.ts"
import { lastTick, nextTick } from "../util/cron.ts"
import { makeId } from "../util/id.ts"
import { invalidOption, notFound, show } from "../util/refusal.ts"
import { cancel } from "./cancel.ts"
import { lastSingleton, liveSingleton, singletonKey, underSingleton } from "./singleton.ts"
import { route } from "./start.ts"
import { Transition } from "./transition.ts"
import { create } from "./trigger.ts"
import type { Workspace } from "./workspace.ts"

type Schedule = RecordOf<"schedule">

/** With `catchUp: "none"`, a tick that is later than this counts as missed. */
const ON_TIME = 60_000

/** Catching up on all ticks takes one transaction for each this many. */
const TICKS_AT_ONCE = 100

/** How long a tick waits for an executor that declares its schedule, before that is taken to have been dropped. */
const DECLARER_GRACE = 60_000

/** The live executors, as one of them sees them. */
export interface Fleet {
  readonly executors: ReadonlyArray<Abilities>
  /** When that one started, or last found the storage away. Others may have been slower to come back. */
  readonly knownSince: number
}

const declares = (executor: Abilities, task: string): boolean =>
  executor.schedules?.includes(task) ?? canServe(executor, { task })

/** Whether executors have the task of a declared schedule, and none of them has its `schedule` option. */
const isDropped = ({ declared, run: { task } }: Schedule, { executors }: Fleet): boolean =>
  declared === true && executors.some((one) => canServe(one, { task })) && !executors.some((one) => declares(one, task))

/** The first tick that has not been dealt with. An executor of the first release ticks on past a held one. */
export const pendingTick = ({ dueAt, heldTick, lastAt = -Infinity }: Schedule): number | undefined =>
  heldTick !== undefined && heldTick > lastAt ? heldTick : dueAt

const lastRunOf = (workspace: Workspace, { lastRunId }: Schedule): RunState | undefined =>
  lastRunId === undefined ? undefined : workspace.runs.get(lastRunId)

const fire = (workspace: Workspace, schedule: Schedule, at: number): Schedule => {
  if (schedule.run.singleton?.mode === "skip" && liveSingleton(workspace, schedule.run)) return schedule
  const last = schedule.overlap === "allow" ? undefined : lastRunOf(workspace, schedule)
  if (last && isLive(last)) {
    if (schedule.overlap === "skip") return schedule
    workspace.follow(cancel(last.id))
  }
  const settings = { ...schedule.run, schedule: { id: schedule.name, at, previous: schedule.lastAt } }
  const spec = { id: makeId("run", workspace.now), createdAt: workspace.now, settings }
  const run = underSingleton(workspace, settings, () => create(workspace, spec))
  const task = workspace.record(recordKey("task", settings.task))
  if (task) route(workspace, run.id, () => task)
  return { ...schedule, lastAt: at, lastRunId: run.id }
}

/** Keeps the ticks from here on for later. It looks again at each, and sooner while the task has not been gone for long. */
const defer = ({ now }: Workspace, schedule: Schedule, last: RunState): Schedule => ({
  ...schedule,
  heldTick: schedule.dueAt,
  dueAt: Math.min(nextTick(schedule, now), now + Math.max(ON_TIME, now - last.createdAt))
})

const fireDue = (workspace: Workspace, due: Schedule, isServed: boolean): Schedule => {
  let schedule: Schedule = { ...due, dueAt: pendingTick(due), heldTick: undefined }
  for (let count = 0; count < TICKS_AT_ONCE && schedule.dueAt! <= workspace.now; count++) {
    const last = isServed ? undefined : lastRunOf(workspace, schedule)
    if (last?.attempt === 0) return defer(workspace, schedule, last)
    const at = schedule.catchUp === "all" ? schedule.dueAt! : lastTick(schedule, schedule.dueAt!, workspace.now)
    if (schedule.catchUp !== "none" || workspace.now - at <= ON_TIME) schedule = fire(workspace, schedule, at)
    schedule = { ...schedule, dueAt: nextTick(schedule, at) }
  }
  return schedule
}

const heldWarning = ({ name, run }: Schedule): string =>
  `Schedule ${show(name)} makes no more runs until an executor can run task ${show(run.task)}. ` +
  "If the task is gone for good, delete the schedule with Schedules.remove."

/** Fires the ticks that are due. It gives a time if it leaves them until then, for an executor that declares them. */
export const tick = (key: KeyOf<"schedule">, fleet: Fleet): Transition<number | void> =>
  new Transition<number | void>({ records: [key] }, (workspace) => {
    const seen = workspace.record(key)
    if (!seen || (seen.dueAt ?? Infinity) > workspace.now) return
    if (isDropped(seen, fleet)) {
      const until = Math.max(seen.dueAt!, fleet.knownSince) + DECLARER_GRACE
      return workspace.now < until ? until : workspace.deleteRecord(key)
    }
    const task = recordKey("task", seen.run.task)
    const singleton = singletonKey(seen.run)
    return new Transition({ records: singleton ? [task, singleton] : [task] }, () => {
      const needed = { task: seen.run.task, machine: seen.run.machine ?? workspace.record(task)?.machine }
      const isServed = fleet.executors.some((executor) => canServe(executor, needed))
      const last = isServed && seen.overlap === "allow" ? undefined : seen.lastRunId
      const runs = [last, lastSingleton(workspace, seen.run)].filter((id) => id !== undefined)
      return new Transition({ runs }, () => {
        if (workspace.record(key) !== seen) return tick(key, fleet)
        const next = fireDue(workspace, seen, isServed)
        if (next.heldTick !== undefined && seen.heldTick === undefined) workspace.warnings.push(heldWarning(seen))
        return workspace.putRecord(next)
      })
    })
  })

/** A tick that is already due is kept if the times are the same. */
const put = (workspace: Workspace, old: Schedule | undefined, declaration: ScheduleDeclaration): Schedule => {
  const keepsTimes = old && (old.paused || (old.cron === declaration.cron && old.timeZone === declaration.timeZone))
  const schedule = {
    ...recordKey("schedule", declaration.name),
    ...declaration,
    dueAt: keepsTimes ? pendingTick(old) : nextTick(declaration, workspace.now),
    heldTick: undefined,
    paused: old?.paused,
    lastAt: old?.lastAt,
    lastRunId: old?.lastRunId
  }
  workspace.putRecord(schedule)
  return schedule
}

/** Creates a schedule or replaces its settings. */
export const putSchedule = (declaration: ScheduleDeclaration): Transition<Schedule> => {
  const key = recordKey("schedule", declaration.name)
  return new Transition({ records: [key] }, (workspace) => put(workspace, workspace.record(key), declaration))
}

/** What an update changes. `options` takes the place of all the run's settings but its payload. */
export interface ScheduleChanges {
  readonly task: string
  readonly timing: Partial<Pick<ScheduleDeclaration, "cron" | "timeZone" | "catchUp" | "overlap">>
  readonly payload: Ref | undefined
  readonly options: RunSettings | undefined
}

export const updateSchedule = (
  name: string,
  { task, timing, payload, options }: ScheduleChanges
): Transition<Schedule | NotFound | InvalidOption> => {
  const key = recordKey("schedule", name)
  return new Transition({ records: [key] }, (workspace) => {
    const old = workspace.record(key)
    if (!old) return notFound("schedule", name)
    if (old.run.task !== task) return invalidOption("task", `the schedule's own, ${show(old.run.task)}`, task)
    const run = { ...options ?? old.run, payload: payload ?? old.run.payload }
    return put(workspace, old, { ...old, ...timing, run })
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
  change(name, (schedule) => ({ ...schedule, paused: true, dueAt: undefined, heldTick: undefined }))

/** The ticks that fell in the pause are not caught up on. */
export const resumeSchedule = (name: string): Transition<void | NotFound> =>
  change(name, (schedule, now) => ({
    ...schedule,
    paused: undefined,
    dueAt: schedule.dueAt ?? nextTick(schedule, now)
  }))

export const deleteSchedule = (name: string): Transition<void | NotFound> => change(name, () => undefined)

/**
 * An executor has a task without the `schedule` option. The schedule stays if it was made at run time, or if one of
 * `executors` declares it, or one that has done so since they were read. Its ticks then look again.
 */
export const undeclareSchedule = (name: string, executors: ReadonlyArray<Abilities>): Transition<void> => {
  const key = recordKey("schedule", name)
  return new Transition({ records: [key] }, (workspace) => {
    const seen = workspace.record(key)
    if (!seen?.declared || executors.some((executor) => declares(executor, name))) return
    const declarers = seen.declaredBy === undefined ? [] : [recordKey("executor", seen.declaredBy)]
    return new Transition({ records: declarers }, () => {
      const isDeclared = declarers.map((lease) => workspace.record(lease)).some((one) => one && declares(one, name))
      if (!isDeclared && workspace.record(key) === seen) workspace.deleteRecord(key)
    })
  })
}
