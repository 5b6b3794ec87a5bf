/**
 * Finds out whether a task survives a crash. It plays a scenario once for every point at which an executor could die,
 * which is just before and just after each commit, and reports the trials whose outcome differs from that of a trial
 * with no crash. Each trial has its own storage, services and test clock.
 *
 * @module
 */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import type * as Layer from "effect/Layer"
import type * as Scope from "effect/Scope"
import { inspect, isDeepStrictEqual } from "node:util"
import type { Client, Executor, Runs, Storage, Task, Token } from "perdure"
import { type AnyOptions, runTrial, type Trial } from "./internal/trial.ts"

/** What to check. The other options go to the executors, and a dead one's runs go on when its `lease` has run out. */
export interface Options<T extends Task.AnyImplemented, R, R1, R2, R3, S, RS, D>
  extends Omit<Executor.Options<T, R>, "shutdownGrace">
{
  /** Triggers runs, and may send them messages, sleep, cancel and so on. A trial ends when this and all runs have. It must not fail. */
  readonly scenario: Effect.Effect<unknown, unknown, R1>
  /** Called once for each open token, before the clock moves on. It may sleep, and may leave the token to time out. */
  readonly answer?: ((token: Token.TokenInfo) => Effect.Effect<unknown, unknown, R2>) | undefined
  /** Reads what else must be the same at the end of each trial, such as the charges that a fake bank has made. */
  readonly observe?: Effect.Effect<unknown, unknown, R3> | undefined
  /** What is compared of each run. Default: its task, status, output and error, and its traffic. */
  readonly summarize?: ((run: Runs.Run, traffic: Traffic) => unknown) | undefined
  /** The outside world. It is built anew for each trial, and outlives the crash. */
  readonly services?: Layer.Layer<S, unknown, RS> | undefined
  /** It must be empty each time that it is built, and may provide its `SqlClient` too. Default: a `MemoryStorage`. */
  readonly storage?: Layer.Layer<D, unknown> & Layer.Layer<Storage.Storage, unknown> | undefined
}

/** A run's messages and chunks, by the name of their signal or stream, in encoded form. What it has none of is left out. */
export interface Traffic {
  /** The messages that it has taken. They are sorted, since a crash may change which of two senders comes first. */
  readonly taken?: Readonly<Record<string, ReadonlyArray<unknown>>>
  /** The messages that it was sent and has not taken, sorted too. */
  readonly untaken?: Readonly<Record<string, ReadonlyArray<unknown>>>
  /** What a reader is left with after retractions, once the run has ended. */
  readonly streams?: Readonly<Record<string, ReadonlyArray<unknown>>>
}

/** A point at which an executor could die. */
export interface Point {
  /** From 1. Only an executor's commits that change a run count. */
  readonly commit: number
  readonly when: "before" | "after"
  /** What the commit does, in words. */
  readonly writes: string
}

/** How a trial ended, as plain data. Ids are replaced with numbers, as in `run_1`. */
export interface Outcome {
  /** The summary of each run, children included. */
  readonly runs: ReadonlyArray<unknown>
  /** What `observe` gave. */
  readonly observed: unknown
}

/** A replay could not tell whose a record was. */
export interface Doubt {
  /** The first crash after which it arose. It is `undefined` if it arises with no crash. */
  readonly point: Point | undefined
  readonly taskId: string
  readonly message: string
  /** Whether it stopped the run, which is a difference too. With `replay: "strict"`, every doubt of a match does. */
  readonly hasDiverged: boolean
}

/** What a check found. */
export interface Report {
  /** The outcome with no crash. */
  readonly expected: Outcome
  /** Every point that was tried. */
  readonly points: ReadonlyArray<Point>
  /** The points at which a crash changed the outcome. `stuck` says why the runs never ended, if they did not. */
  readonly differences: ReadonlyArray<
    { readonly point: Point; readonly outcome: Outcome; readonly stuck: string | undefined }
  >
  /** Each once, whether or not it changed the outcome. */
  readonly doubts: ReadonlyArray<Doubt>
}

/** A crash changed the outcome. The message shows where and how. */
export class OutcomeDiffers extends Data.TaggedError("OutcomeDiffers")<{
  readonly report: Report
  readonly message: string
}> {}

/** The scenario shows nothing: even with no crash it makes no run, never ends, or ends differently each time. */
export class InvalidScenario extends Data.TaggedError("InvalidScenario")<{ readonly message: string }> {}

/** The signature of `run` and `verify`. If an effect or a Layer in the options fails, that is a defect. */
export type Check<Failure> = <
  T extends Task.AnyImplemented,
  R = never,
  R1 = never,
  R2 = never,
  R3 = never,
  S = never,
  RS = never,
  D = never
>(options: Options<T, R, R1, R2, R3, S, RS, D>) => Effect.Effect<
  Report,
  Failure,
  Exclude<Exclude<Task.Requirements<T> | R | R1 | R2 | R3, S | Client.Client | Scope.Scope> | RS, Storage.Storage | D>
>

const show = (outcome: Outcome): string =>
  inspect(outcome, { depth: Infinity, breakLength: 100 }).replaceAll("\n", "\n  ")

const baseline = (options: AnyOptions): Effect.Effect<Trial, InvalidScenario, unknown> =>
  Effect.gen(function*() {
    const trial = Effect.orDie(runTrial(options, undefined))
    const first = yield* trial
    const { outcome, stuck } = first
    if (stuck) return yield* new InvalidScenario({ message: `The scenario never ends, even with no crash: ${stuck}.` })
    if (outcome.runs.length === 0) {
      return yield* new InvalidScenario({ message: "The scenario made no run. Trigger a task in it." })
    }
    const again = (yield* trial).outcome
    if (isDeepStrictEqual(outcome, again)) return first
    const message = "Two trials with no crash ended differently. Keep state in `services`, which is built anew for " +
      `each trial, and leave random values out with \`summarize\`.\n  ${show(outcome)}\n  ${show(again)}`
    return yield* new InvalidScenario({ message })
  })

const check = (options: AnyOptions): Effect.Effect<Report, InvalidScenario, unknown> =>
  Effect.gen(function*() {
    const { outcome: expected, doubts: undisturbed } = yield* baseline(options)
    const doubts: Array<Doubt> = []
    const note = (found: Trial["doubts"], point: Point | undefined): void => {
      for (const doubt of found) {
        if (!doubts.some((known) => isDeepStrictEqual(known, { ...doubt, point: known.point }))) {
          doubts.push({ ...doubt, point })
        }
      }
    }
    note(undisturbed, undefined)
    const points: Array<Point> = []
    const differences: Array<Report["differences"][number]> = []
    for (let commit = 1;; commit++) {
      for (const when of ["before", "after"] as const) {
        const { diedAt: point, outcome, stuck, doubts: found } = yield* Effect.orDie(
          runTrial(options, { commit, when })
        )
        if (!point) return { expected, points, differences, doubts }
        points.push(point)
        note(found, point)
        if (stuck || !isDeepStrictEqual(outcome, expected)) differences.push({ point, outcome, stuck })
      }
    }
  })

const SHOWN_DIFFERENCES = 3

const explain = ({ expected, points, differences, doubts }: Report): string =>
  [
    `A crash changed the outcome at ${differences.length} of ${points.length} points. Look for a side effect or ` +
    "a changing value outside a step, and for a step that is not safe to repeat with its `Step.key`.",
    `With no crash:\n  ${show(expected)}`,
    ...differences.slice(0, SHOWN_DIFFERENCES).map(({ point: { when, commit, writes }, outcome, stuck }) =>
      `With a crash ${when} commit ${commit}, which ${writes}${stuck ? ` (never ended: ${stuck})` : ""}:\n  ` +
      show(outcome)
    ),
    ...doubts.filter(({ hasDiverged }) => !hasDiverged).slice(0, SHOWN_DIFFERENCES).map(({ message, taskId }) =>
      `A replay of task ${JSON.stringify(taskId)} was in doubt. ${message}`
    )
  ].join("\n\n")

/** Tries every point, and gives the report whatever it found. */
export const run: Check<InvalidScenario> = check as never

/** Tries every point, and fails if a crash at any of them changed the outcome. */
export const verify: Check<InvalidScenario | OutcomeDiffers> = ((options: AnyOptions) =>
  Effect.filterOrFail(
    check(options),
    ({ differences }) => differences.length === 0,
    (report) => new OutcomeDiffers({ report, message: explain(report) })
  )) as never
