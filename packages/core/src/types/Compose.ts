/** The types of `Compose` that the engine uses too. */
import type * as Effect from "effect/Effect"
import type { RunError } from "../Errors.ts"
import type { DurationInput } from "../internal/util/duration.ts"
import type { Stored } from "../Serializer.ts"
import type * as Batch from "./Batch.ts"
import type { Client } from "./Client.ts"
import type { RunContext } from "./CurrentRun.ts"
import type * as Task from "./Task.ts"

/** What names a task and places its runs, as in `Task.make`. */
export type Naming = Omit<Task.Declaration<undefined, undefined, undefined>, "payload" | "success" | "error">

/** Options of a loop. */
export interface LoopOptions<T, RS> extends Naming, Task.Policies<RS> {
  /** Each iteration is a run of this task, with the loop's payload. */
  readonly task: T
  readonly maxIterations: number
  /** The time between iterations, or a function of how many there have been. It holds no slot. Default: none. */
  readonly pause?: DurationInput | ((iterations: number) => DurationInput) | undefined
}

/** How a child ended. `error` is its typed error, its defect, or Perdure's reason for ending it. */
export type Outcome<A = unknown, E = unknown> =
  | { readonly taskId: string; readonly isSuccess: true; readonly output: A }
  | { readonly taskId: string; readonly isSuccess: false; readonly error: E | RunError }

/** The outcomes of a list of children, each with its own types. */
export type Outcomes<Items> = { readonly [K in keyof Items]: OutcomeOf<Items[K]> }

type OutcomeOf<T> = T extends Batch.Item<unknown, infer A, infer E> ? Outcome<A, E> : never

/** A parent's own output, and the outcomes of its children in the order in which it listed them. */
export interface Family<O = unknown, Children = ReadonlyArray<Outcome>> {
  readonly output: O
  readonly children: Children
}

/** The empty tuple makes TypeScript keep the type of each child in a list that is written out. */
export type Items = ReadonlyArray<Batch.Item> | readonly []

/** A task that can be given an `I`. */
export interface Taking<I, A, E, R> {
  readonly triggerAndWait: (payload: I) => Effect.Effect<A, E, Client>
  readonly Requirements?: (_: never) => R
}

/** How a parent runs. */
export interface ParentOptions<P, O, C, E, R, A, EF, RF, RS, T> extends Task.Policies<RS> {
  /** Gives its own output, and children from `task.item`. Like any `run`, it is replayed after they have ended. */
  readonly run: (
    payload: P,
    context: RunContext
  ) => Effect.Effect<{ readonly output: O; readonly children: C }, E, R>
  /** Makes the result when every child has ended, however it ended. A task runs as one more child. */
  readonly finalize?:
    | ((family: NoInfer<Family<O, Outcomes<C>>>, context: RunContext) => Effect.Effect<A, EF, RF>)
    | Taking<NoInfer<Stored<Family<O, Outcomes<C>>>>, A, EF, RF>
    | undefined
  /** The tasks of its children, so that an executor which has the parent has them too. */
  readonly includes?: ReadonlyArray<T> | undefined
}

/** Options of a sleeping task. */
export interface SleepingOptions<SS extends Task.AnySchema, ES extends Task.AnySchema>
  extends Omit<Task.Declaration<undefined, SS, ES>, "payload">
{
  /** How long after it starts a run fails with `TokenTimedOut`, if nobody has woken it. */
  readonly timeout: DurationInput
}
