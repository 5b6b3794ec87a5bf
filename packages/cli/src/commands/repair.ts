/** `perdure runs cancel`, `replay` and `continue`, each for one run or for all that match. */
import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { Runs } from "perdure"
import { confirm, willAsk, yes } from "../internal/confirm.ts"
import { loadCore } from "../internal/core.ts"
import { connected, place } from "../internal/database.ts"
import { failed, misused } from "../internal/exit.ts"
import { plural } from "../internal/format.ts"
import { json, printJson, printRunAsJson } from "../internal/json.ts"
import { argument, flag, input, optional, text, wait } from "../internal/options.ts"
import { parseJson, readSource } from "../internal/payloads.ts"
import { progressLine } from "../internal/progress.ts"
import { type Conditions, conditions, filterOf, narrows } from "../internal/runFilter.ts"
import { note, print, safeLine } from "../internal/terminal.ts"
import { announce } from "./trigger.ts"

const words = {
  cancel: { verb: "Cancel", past: "Canceled" },
  replay: { verb: "Replay", past: "Replayed" },
  continue: { verb: "Continue", past: "Continued" }
} as const

type Action = keyof typeof words

const id = argument("run", "The run's id. Without it, give a filter or --all.").pipe(
  Args.optional,
  Args.map(Option.getOrUndefined)
)

const onMany = {
  conditions,
  all: flag("all", "Act on every run, with no filter."),
  dryRun: flag("dry-run", "Count the runs that a filter would act on, and change none."),
  rate: optional(Options.float("rate"), "Act on at most this many runs a second."),
  yes
}

interface OnMany {
  readonly conditions: Conditions
  readonly all: boolean
  readonly dryRun: boolean
  readonly rate: number | undefined
  readonly yes: boolean
  readonly json: boolean
}

/** To ignore any of these would act on a run that the caller meant to spare. */
const refuseFilters = ({ all, conditions, dryRun, rate }: OnMany) =>
  Effect.when(
    misused("Give a run's id or a filter, but not both. --all, --dry-run and --rate go with filters."),
    () => narrows(conditions) || conditions.unrepaired || all || dryRun || rate !== undefined
  )

const tally = (lead: string, { done, skipped, failed }: Runs.RepairProgress): string =>
  `${lead} ${plural(done, "run")}, skipping ${skipped}${failed > 0 ? `, and ${failed} failed` : ""}.`

/** A log gets a line of progress this often, in milliseconds. */
const PROGRESS_EVERY = 1000

const sweep = (action: Action, filter: Runs.Filter, dryRun: boolean, rate: number | undefined) =>
  Effect.scoped(Effect.gen(function*() {
    const [{ Runs }, show] = [yield* loadCore, yield* progressLine]
    let shownAt = -Infinity
    const onProgress = (progress: Runs.RepairProgress) =>
      Effect.suspend(() => {
        if (performance.now() - shownAt < PROGRESS_EVERY) return Effect.void
        shownAt = performance.now()
        return show(tally(dryRun ? "So far: found" : `So far: ${words[action].past.toLowerCase()}`, progress))
      })
    return yield* Runs[`${action}All`](filter, { dryRun, rate, onProgress })
  }))

/** Runs that are created while the question is open are left out, since the answer was not for them. */
const sweepIfConfirmed = (action: Action, given: Runs.Filter, rate: number | undefined) =>
  Effect.gen(function*() {
    const filter = { ...given, to: new Date(Math.min(given.to?.getTime() ?? Infinity, Date.now() + 1)) }
    const found = yield* sweep(action, filter, true, rate)
    if (found.done === 0) return found
    yield* confirm(`${words[action].verb} ${plural(found.done, "run")}?`)
    return yield* sweep(action, filter, false, rate)
  })

const actOnMany = (action: Action, { all, conditions, dryRun, json, rate, yes }: OnMany) =>
  Effect.gen(function*() {
    if (!all && !narrows(conditions)) {
      return yield* misused(`Give the id of a run to ${action}, a filter such as --task or --failed, or --all.`)
    }
    const filter = yield* filterOf(conditions)
    const report = yield* !dryRun && willAsk(yes)
      ? sweepIfConfirmed(action, filter, rate)
      : sweep(action, filter, dryRun, rate)
    yield* json ? printJson(report) : print(tally(dryRun ? `Would ${action}` : words[action].past, report))
    for (const { message, runId } of json ? [] : report.failures) yield* note(safeLine(`${runId}: ${message}`))
    if (report.failed > 0) yield* failed(`It was refused for ${plural(report.failed, "run")}.`)
  })

const confirmRepeat = (action: Action, id: string, yes: boolean) =>
  Effect.gen(function*() {
    if (!willAsk(yes)) return
    const { Runs } = yield* loadCore
    const latest = (yield* Runs.successors(id)).at(-1)
    if (latest) yield* confirm(`Run ${id} has already been repaired, by ${latest}. ${words[action].verb} it again?`)
  })

export const cancel = Command.make(
  "cancel",
  { id, ...onMany, place, json },
  ({ id, place, ...options }) =>
    Effect.gen(function*() {
      if (id === undefined) return yield* actOnMany("cancel", options)
      yield* refuseFilters(options)
      const { Runs } = yield* loadCore
      const run = yield* Effect.zipRight(Runs.cancel(id), Runs.retrieve(id))
      if (options.json) return yield* printRunAsJson(run)
      yield* print(run.isCanceled ? `Run ${id} is canceled.` : `Run ${id} had already ended as ${run.status}.`)
    }).pipe(connected(place))
)

export const replay = Command.make(
  "replay",
  { id, payload: input("payload", "Another payload than the first run's, as JSON."), wait, ...onMany, place, json },
  ({ id, payload, place, ...options }) =>
    Effect.gen(function*() {
      if (id === undefined) {
        if (options.wait || payload.file !== undefined) return yield* misused("--wait and --file need a run's id.")
        return yield* actOnMany("replay", options)
      }
      yield* refuseFilters(options)
      const { Runs } = yield* loadCore
      // In a loop over ids, standard input holds the rest of them, so it is read only when it is named.
      const source = (payload.argument ?? payload.file) === undefined
        ? undefined
        : yield* readSource(payload.argument, payload.file)
      const changes = source && { payload: yield* parseJson(source) }
      yield* confirmRepeat("replay", id, options.yes)
      yield* announce(yield* Runs.replay(id, changes), options)
    }).pipe(connected(place))
)

const step = text("from-step", "The step to go on from. It and all after it are done again. Default: the failed one.")

export const continueRun = Command.make(
  "continue",
  { id, step, wait, ...onMany, place, json },
  ({ id, place, step, ...options }) =>
    Effect.gen(function*() {
      if (id === undefined) {
        if (options.wait || step !== undefined) return yield* misused("--wait and --from-step need a run's id.")
        return yield* actOnMany("continue", options)
      }
      yield* refuseFilters(options)
      const { Runs } = yield* loadCore
      yield* confirmRepeat("continue", id, options.yes)
      yield* announce(yield* Runs.continue(id, { from: step }), options)
    }).pipe(connected(place))
)
