/** What happens when a time comes. Several executors may act on one row, so each rule checks the time again. */
import { InvalidRunStatus, type NotFound, RunExpired } from "../../Errors.ts"
import type { Due, RecordKey } from "../../Storage.ts"
import type { Waitpoint } from "../state/entry.ts"
import { engineFailure } from "../state/outcome.ts"
import type { KeyOf } from "../state/records.ts"
import { notFound } from "../util/refusal.ts"
import { finish } from "./end.ts"
import { recover } from "./lease.ts"
import { becomeDue, scheduleFor } from "./queueing.ts"
import { type Fleet, tick } from "./schedules.ts"
import { timeOutToken } from "./tokens.ts"
import { Transition } from "./transition.ts"
import { expireDebounce } from "./trigger.ts"
import { resolve } from "./waitpoints.ts"
import { nameOf } from "./workspace.ts"

/** A DELAYED run joins its queue, and a QUEUED one expires. After a long downtime both happen at once. */
const runIsDue = (id: string): Transition<void> =>
  new Transition({ runs: [id] }, (workspace) => {
    if ((workspace.runs.get(id)?.dueAt ?? Infinity) > workspace.now) return
    const run = workspace.runs.edit(id)
    if (run.status === "DELAYED") becomeDue(run, run.dueAt!)
    if ((run.dueAt ?? Infinity) > workspace.now) return
    const message = `Run ${id} did not start within its ttl of ${run.ttl} ms. Raise the ttl, or add executors.`
    finish(workspace, run, { status: "EXPIRED", outcome: engineFailure(new RunExpired({ runId: id, message })) })
    // A claim passes over an expired run, and may have found nothing behind it.
    workspace.hints.add("work")
  })

const recordIsDue = (key: RecordKey, fleet: Fleet): Transition<number | void> => {
  if (key.kind === "executor") return recover(key.id)
  if (key.kind === "schedule") return tick(key as KeyOf<"schedule">, fleet)
  if (key.kind === "debounce") return expireDebounce(key as KeyOf<"debounce">)
  return new Transition({ records: [key] }, (workspace) => {
    if ((workspace.records.get(nameOf(key))?.dueAt ?? Infinity) <= workspace.now) workspace.deleteRecord(key)
  })
}

/** Something whose time has come. */
export interface DueItem {
  /** `run`, `token`, `timer`, or the kind of a record. */
  readonly kind: string
  /** Tells it from every other, in words that a message can use. */
  readonly name: string
  /** If it gives a time, the item is still due, and is to be left until then. */
  readonly transition: Transition<number | void>
}

const item = (kind: string, id: string, transition: DueItem["transition"]): DueItem => ({
  kind,
  name: `${kind} ${JSON.stringify(id)}`,
  transition
})

export const itemsOf = (due: Due, fleet: Fleet): Array<DueItem> => [
  ...due.runs.map((id) => item("run", id, runIsDue(id))),
  ...due.tokens.map((id) => item("token", id, timeOutToken(id))),
  ...due.waitpoints.map((timer) => item("timer", timer.id, resolve(timer as Waitpoint))),
  ...due.records.map((key) => item(key.kind, key.id, recordIsDue(key, fleet)))
]

/** A step's backoff is a timer, which can be ended now but not moved. */
export const reschedule = (id: string, at: number): Transition<void | NotFound | InvalidRunStatus> =>
  new Transition({ runs: [id], waitpointsOf: [id] }, (workspace) => {
    const status = workspace.runs.get(id)?.status
    if (status === undefined) return notFound("run", id)
    if (status === "DELAYED") return scheduleFor(workspace.runs.edit(id), at, workspace.now)
    const backoffs = workspace.waitpoints.of(id).filter(({ key }) => /^(step|undo)-backoff:/.test(key))
    if (backoffs.length > 0 && at <= workspace.now) return backoffs.forEach((timer) => workspace.follow(resolve(timer)))
    const message = backoffs.length > 0
      ? `Run ${id} is in the backoff of a step, which can only be ended now. Give a delay of 0.`
      : `Only a DELAYED run can be rescheduled, and ${id} is ${status}. Cancel it and trigger another.`
    return new InvalidRunStatus({ runId: id, status, message })
  })
