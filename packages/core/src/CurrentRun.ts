/**
 * What code inside a run can ask of it, however deep it is. Outside a run these die with a `UsageError`.
 *
 * @module
 */
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import type { InvalidOption } from "./Errors.ts"
import * as progress from "./internal/operations/progress.ts"
import { inRun } from "./internal/replay/execution/branch.ts"
import type { CancelHandler, RunContext } from "./types/CurrentRun.ts"

export type { CancelHandler, RunContext } from "./types/CurrentRun.ts"

/** The run that is executing. */
export const context: Effect.Effect<RunContext> = inRun(
  "CurrentRun.context",
  ({ execution }) => Effect.succeed(execution.context)
)

/** The attempt's active time so far, which is what `maxDuration` and `timeout` count. */
export const usage: Effect.Effect<Duration.Duration> = inRun(
  "CurrentRun.usage",
  ({ session }) => Effect.succeed(Duration.millis(session.activeTime.elapsed))
)

/** Adds tags to the run. It can have 10 in all, each of 1 to 64 characters. Its children do not inherit them. */
export const addTags = (...tags: ReadonlyArray<string>): Effect.Effect<void, InvalidOption> => progress.addTags(tags)

/**
 * Registers a handler for the rest of this run, which can see its local state. It fires once if the run is canceled,
 * and not when it parks or its executor shuts down. Register it outside steps, so that a replay registers it again.
 */
export const onCancel = <R = never>(handler: CancelHandler<R>): Effect.Effect<void, never, R> =>
  inRun("CurrentRun.onCancel", ({ execution, session }) =>
    Effect.map(Effect.context<R>(), (services) => {
      session.buffer.fire("handler")
      execution.cancelHandlers.push((input) => Effect.provide(handler(input), services))
    }))

/**
 * While `effect` runs, the run does not park and is given no result of a durable operation. It is for bridges to
 * code that Effect does not schedule, such as promises. A durable operation inside it would never end.
 */
export const hold = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  inRun("CurrentRun.hold", ({ session }) => session.during(effect, true))
