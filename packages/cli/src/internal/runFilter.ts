/** The options that choose runs, for listing, counting and acting on them. */
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import type { Runs } from "perdure"
import { loadCore } from "./core.ts"
import { misused, type Refusal } from "./exit.ts"
import { flag, many, statuses, text } from "./options.ts"

export const FAILED: ReadonlyArray<Runs.Status> = ["FAILED", "TIMED_OUT", "CRASHED", "SYSTEM_FAILURE", "EXPIRED"]

const WHEN = "an ISO 8601 time with a zone, a day in UTC, or a duration ago such as 2h"

export const conditions = Options.all({
  status: statuses<Runs.Status>("FAILED or WAITING"),
  failed: flag("failed", `Only runs that are ${FAILED.join(", ")}.`),
  task: many("task", "Only runs of this task. Repeat it for several."),
  tag: many("tag", "Only runs with this tag. Repeat it for any of several."),
  queue: text("queue", "Only runs in this queue."),
  batch: text("batch", "Only the runs of this batch."),
  parent: text("parent", "Only the children of this run."),
  from: text("from", `Only runs created at or after this: ${WHEN}.`),
  to: text("to", "Only runs created before this, which is written as --from is."),
  search: text(
    "search",
    "Only runs with this idempotency or singleton key, or with a tag or its value that starts so."
  ),
  error: text("error", "Only runs that ended with this error, as `perdure runs failures` prints it."),
  unrepaired: flag("unrepaired", "Leave out runs that have been replayed or continued.")
})

export type Conditions = typeof conditions extends Options.Options<infer A> ? A : never

/** Whether anything narrows the runs. --unrepaired does not count, since it leaves nearly all of them. */
export const narrows = ({ unrepaired: _, ...given }: Conditions): boolean =>
  Object.values(given).some((value) => value !== undefined && value !== false)

const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:.]+(?:Z|[+-]\d\d:\d\d)))?$/

const timeOf = (option: string, given: string | undefined): Effect.Effect<Date | undefined, Refusal> =>
  Effect.gen(function*() {
    if (given === undefined) return undefined
    const refusal = misused(`--${option} must be ${WHEN}, but is ${JSON.stringify(given)}.`)
    const [, day, time = "00:00Z"] = TIME.exec(given) ?? []
    if (day === undefined) {
      const { Durations } = yield* loadCore
      // A bare number is more likely a year or a Unix time than milliseconds ago.
      if (!/[a-z]/i.test(given)) return yield* refusal
      return new Date(Date.now() - (yield* Effect.mapError(Durations.toMillis(given), () => refusal)))
    }
    const date = new Date(`${day}T${time}`)
    // `Date` takes the 31st of February for a day in March.
    return date.toJSON() && new Date(day).toJSON().startsWith(day) ? date : yield* refusal
  })

export const filterOf = (given: Conditions): Effect.Effect<Runs.Filter, Refusal> =>
  Effect.gen(function*() {
    const { failed, status, unrepaired, ...rest } = given
    // This is what a variable that is not set comes to in a script.
    const [empty] = Object.entries(given).find(([, value]) => [value].flat().includes("")) ?? []
    if (empty) return yield* misused(`--${empty} is empty. Give it a value, or leave it out.`)
    if (failed && status) return yield* misused("Give --failed or --status, but not both.")
    const [from, to] = [yield* timeOf("from", given.from), yield* timeOf("to", given.to)]
    if (from && to && from >= to) return yield* misused("--from must be earlier than --to.")
    return { ...rest, from, to, status: failed ? FAILED : status, isRepaired: unrepaired ? false : undefined }
  })
