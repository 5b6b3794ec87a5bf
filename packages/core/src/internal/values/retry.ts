import * as Effect from "effect/Effect"
import * as Random from "effect/Random"
import * as Schedule from "effect/Schedule"
import * as ScheduleDecision from "effect/ScheduleDecision"
import * as ScheduleIntervals from "effect/ScheduleIntervals"
import { InvalidOption } from "../../Errors.ts"
import type * as Retry from "../../types/Retry.ts"
import type { RetryAdvice } from "../state/outcome.ts"
import type { Backoff, StoredRetry } from "../state/run.ts"
import * as check from "../util/check.ts"
import { toMillis } from "../util/duration.ts"
import { checked, invalidOption } from "../util/refusal.ts"

type AnySchedule = Schedule.Schedule<unknown>

/** A policy that has been checked. What a Schedule requires is provided by the executor. */
export type RetryPlan = StoredRetry | AnySchedule

/** A failure, as a Schedule sees it. */
export interface Failure {
  readonly at: number
  readonly error: unknown
}

const MAX_STORED_DELAYS = 100

const backoffOf = (options: Retry.Options): Backoff => {
  const maxAttempts = check.integer("retry.maxAttempts", (options as Retry.Options | null)?.maxAttempts, 1)
  const min = check.optional(options.minDelay, (delay) => toMillis("retry.minDelay", delay))
  const max = check.optional(options.maxDelay, (delay) => toMillis("retry.maxDelay", delay))
  const minDelay = min ?? Math.min(1000, max ?? Infinity)
  const maxDelay = max ?? Math.max(3_600_000, minDelay)
  if (maxDelay < minDelay) throw invalidOption("retry.maxDelay", "at least minDelay", options.maxDelay)
  const factor = check.atLeastOne("retry.factor", options.factor ?? 2)
  return { maxAttempts, factor, minDelay, maxDelay, jitter: check.flag("retry.jitter", options.jitter) ?? false }
}

export const planOf = (policy: Retry.Policy<unknown>): RetryPlan =>
  Schedule.isSchedule(policy) ? policy as AnySchedule : backoffOf(policy as Retry.Options)

/** Steps a Schedule through failures from its start, and gives the delay that it wants after the last. */
const delayAfter = (schedule: AnySchedule, failures: ReadonlyArray<Failure>): Effect.Effect<number | undefined> =>
  Effect.gen(function*() {
    let state: unknown = schedule.initial
    let delay: number | undefined
    for (const { at, error } of failures) {
      const [next, , decision] = yield* schedule.step(at, error, state)
      state = next
      delay = ScheduleDecision.isDone(decision) ? undefined : ScheduleIntervals.start(decision.intervals) - at
    }
    return delay
  })

const plannedDelay = <E>(
  plan: RetryPlan,
  count: number,
  failures: Effect.Effect<ReadonlyArray<Failure>, E>
): Effect.Effect<number | undefined, E> => {
  if ("step" in plan) return Effect.flatMap(failures, (all) => delayAfter(plan, all))
  if ("delays" in plan) return Effect.succeed(plan.delays[count - 1])
  if (count >= plan.maxAttempts) return Effect.succeed(undefined)
  const delay = plan.minDelay === 0 ? 0 : Math.min(plan.minDelay * plan.factor ** (count - 1), plan.maxDelay)
  return plan.jitter ? Random.nextRange(delay / 2, delay) : Effect.succeed(delay)
}

/** How long to wait after failure number `count`, or `undefined` to give up. `failures` is run only if needed. */
export const nextDelay = <E>(
  plan: RetryPlan | undefined,
  advice: RetryAdvice | undefined,
  count: number,
  failures: Effect.Effect<ReadonlyArray<Failure>, E>
): Effect.Effect<number | undefined, E> =>
  plan === undefined || advice === "final" ? Effect.succeed(undefined) : Effect.map(
    plannedDelay(plan, count, failures),
    (delay) => delay === undefined || delay > check.END_OF_TIME ? undefined : Math.ceil(Math.max(delay, advice ?? 0))
  )

const unfit = (why: string): InvalidOption =>
  new InvalidOption({
    option: "retry",
    message: `A Schedule given to a trigger is stored as its delays, but this one ${why}. ` +
      "Set it on the task, or give the trigger { maxAttempts }."
  })

/** Code cannot be stored, so a Schedule that is given to one trigger is run to its end now. */
const unroll = (schedule: AnySchedule, now: number): Effect.Effect<StoredRetry, InvalidOption> =>
  Effect.gen(function*() {
    const { proxy: untouchable, revoke } = Proxy.revocable({}, {})
    revoke()
    const delays: Array<number> = []
    let state: unknown = schedule.initial
    for (let at = now; delays.length <= MAX_STORED_DELAYS; at += delays.at(-1)!) {
      const [next, , decision] = yield* Effect.catchAllDefect(
        Effect.suspend(() => schedule.step(at, untouchable, state)),
        () => unfit("looks at the error")
      )
      if (ScheduleDecision.isDone(decision)) return { delays }
      state = next
      delays.push(Math.max(0, Math.ceil(ScheduleIntervals.start(decision.intervals) - at)))
    }
    return yield* unfit(`has more than ${MAX_STORED_DELAYS}`)
  })

export const toStored = (policy: Retry.Policy, now: number): Effect.Effect<StoredRetry, InvalidOption> =>
  Effect.flatMap(checked(() => planOf(policy)), (plan) => "step" in plan ? unroll(plan, now) : Effect.succeed(plan))

/** A policy that is stored as `retry` is. */
export const fromStored = (retry: StoredRetry): Retry.Policy =>
  "delays" in retry
    ? Schedule.addDelay(Schedule.recurs(retry.delays.length), (retries) => retry.delays[retries] ?? 0)
    : retry
