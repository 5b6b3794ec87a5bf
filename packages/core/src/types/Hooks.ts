/** The types of `Hooks` that the engine uses too. */
import type * as Effect from "effect/Effect"
import type { DurationInput } from "../internal/util/duration.ts"
import type { RunContext } from "./CurrentRun.ts"
import type { FinalStatus } from "./Run.ts"

/** What every hook gets. */
export interface HookInput<P = unknown> {
  readonly payload: P
  readonly context: RunContext
}

/** The wait that a run begins or ends. */
export type WaitInfo =
  | { readonly type: "time"; readonly until: Date }
  | { readonly type: "token"; readonly tokenId: string }
  | { readonly type: "signal"; readonly signal: string }
  | { readonly type: "run"; readonly runId: string }
  | { readonly type: "children"; readonly taskIds: ReadonlyArray<string>; readonly count: number }

/** What `catchError` changes. What it leaves out stays as planned. */
export interface Recovery {
  /** `false` for no retry, or when the next attempt is due. */
  readonly retry?: false | DurationInput | Date | undefined
  /** The error to record in place of the one that was caught. */
  readonly error?: unknown
}

type Hook<P, Details, R, A = unknown> = ((input: HookInput<P> & Details) => Effect.Effect<A, unknown, R>) | undefined

/** The hooks of a task whose run gets a `P` and gives an `A`. Each may need services of its own. */
export interface Hooks<
  P = unknown,
  A = unknown,
  R1 = never,
  R2 = R1,
  R3 = R1,
  R4 = R1,
  R5 = R1,
  R6 = R1,
  R7 = R1,
  R8 = R1
> {
  /** Before the first attempt. */
  readonly onStart?: Hook<P, unknown, R1>
  /** After the run has succeeded, and before that is committed. */
  readonly onSuccess?: Hook<P, { readonly output: A }, R2>
  /** After the last attempt has failed and the undos have run. Not after `maxDuration` or a cancel. */
  readonly onFailure?: Hook<P, { readonly error: unknown }, R3>
  /** Last of all, however an executor brought the run to its end. */
  readonly onComplete?: Hook<
    P,
    { readonly status: FinalStatus; readonly output: A | undefined; readonly error: unknown },
    R4
  >
  /** Before a durable wait begins. */
  readonly onWait?: Hook<P, { readonly wait: WaitInfo }, R5>
  /** After a durable wait has ended, and before the run goes on. */
  readonly onResume?: Hook<P, { readonly wait: WaitInfo }, R6>
  /** When a run that had started is canceled. `exited` ends when its body and finalizers have. */
  readonly onCancel?: Hook<P, { readonly exited: Effect.Effect<void> }, R7>
  /** When an attempt fails. `retryAt` is when the next one is planned for, if one is. */
  readonly catchError?: Hook<P, { readonly error: unknown; readonly retryAt: Date | undefined }, R8, Recovery | void>
}
