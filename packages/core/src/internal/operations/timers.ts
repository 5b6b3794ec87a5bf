import * as Effect from "effect/Effect"
import { DateInPast } from "../../Errors.ts"
import type { TimerOptions } from "../../types/Wait.ts"
import { idempotencyOf } from "../commands/options.ts"
import type { Branch } from "../replay/execution/branch.ts"
import type { Entry } from "../state/entry.ts"
import { recordTimer } from "../transitions/journal.ts"
import { call } from "./calls.ts"

/**
 * Waits until the time that was recorded. `print` is the duration or the date that was asked for. Whether a date
 * had passed is judged by when the wait was recorded, so a replay does not fail a wait that once was in time.
 */
export const waitUntil = (
  branch: Branch,
  print: string,
  until: number,
  options: TimerOptions,
  failIfPast: boolean
): Effect.Effect<void, DateInPast> => {
  const { taskId, runId } = branch.execution.context
  const idempotency = idempotencyOf("timer", taskId, runId, options)
  return call(branch, {
    kind: "timer",
    name: "",
    print,
    holdSlot: options.holdSlot,
    info: (recorded) => ({ type: "time", until: new Date(recorded?.until ?? until) }),
    make: Effect.succeed((fence, identity) => recordTimer(fence, identity, until, idempotency))
  }, ({ call }) => {
    if (!failIfPast || call.until! >= (call as Entry).at) return Effect.void
    const message = `Wait.until was given ${new Date(call.until!).toISOString()}, which had passed. ` +
      "Leave out failIfPast to go on at once."
    return Effect.fail(new DateInPast({ message }))
  })
}
