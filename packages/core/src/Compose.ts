/**
 * Tasks made of tasks. Each of these gives an ordinary task, so they nest, and an executor that has the whole has its
 * parts too. They throw `InvalidOption` if an option is malformed.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Client } from "./Client.ts"
import type { InvalidOption, RunError, TokenError, TokenFailed } from "./Errors.ts"
import { definitionOf, implement } from "./internal/definitions/definition.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { misuse } from "./internal/replay/execution/branch.ts"
import { composite, type Declaration, implementedAmong } from "./internal/tasks/composite.ts"
import { type ParentBehaviour, runParent } from "./internal/tasks/parent.ts"
import { sleepingTask } from "./internal/tasks/sleeping.ts"
import { taskOf } from "./internal/tasks/task.ts"
import * as check from "./internal/util/check.ts"
import { type DurationInput, toMillis } from "./internal/util/duration.ts"
import { invalidOption, show } from "./internal/util/refusal.ts"
import { noteUnknown } from "./internal/util/unknownOptions.ts"
import type { Stored } from "./Serializer.ts"
import type * as Task from "./Task.ts"
import type * as Token from "./Token.ts"
import type { Family, Items, LoopOptions, Naming, Outcomes, ParentOptions, SleepingOptions } from "./types/Compose.ts"
import type * as Validator from "./Validator.ts"

export type {
  Family,
  LoopOptions,
  Naming,
  Outcome,
  Outcomes,
  ParentOptions,
  SleepingOptions,
  Taking
} from "./types/Compose.ts"

/** Why waiting for a part can fail, besides the part's own errors. */
export type PartError = RunError | Task.TriggerError

type TypeOf<S, Otherwise> = S extends Validator.EffectSchema<infer A> ? A : Otherwise
type EncodedOf<T extends Task.Any> = NonNullable<T["Types"]>["encoded"]
type Last<Tasks extends ReadonlyArray<Task.Any>> = Tasks extends readonly [...unknown[], infer T extends Task.Any] ? T
  : Tasks[number]

/** Puts a message in place of the first task that cannot take the output of the one before it. */
type Chained<Tasks> = Tasks extends readonly [infer A extends Task.Any, infer B extends Task.Any, ...infer Rest]
  ? [Task.Output<A>] extends [Task.Input<B>] ? readonly [A, ...Chained<readonly [B, ...Rest]>]
  : readonly [A, { readonly "must take the output of the task before it": Task.Output<A> }, ...Rest]
  : Tasks extends readonly [...infer All] ? All
  : never

/**
 * Runs tasks one after another, each with the output of the one before it, and gives the output of the last. It fails
 * with the error of the first that fails, and a retry goes on from there.
 */
export const sequence = <const Tasks extends readonly [Task.Any, ...Array<Task.Any>], RS = never>(
  options: Naming & Task.Policies<RS> & { readonly tasks: Tasks & NoInfer<Readonly<Chained<Tasks>>> }
): Task.Implemented<
  Task.Input<Tasks[0]>,
  Task.Output<Last<Tasks>>,
  Task.Failure<Tasks[number]> | PartError,
  Task.Requirements<Tasks[number]> | RS,
  Task.Encoded<EncodedOf<Last<Tasks>>["output"], EncodedOf<Tasks[number]>["error"] | PartError>
> => {
  noteUnknown("Compose.sequence", names.sequence, options)
  if (!Array.isArray(options.tasks) || options.tasks.length === 0) {
    throw invalidOption("tasks", "an array of at least one task", options.tasks)
  }
  const parts: ReadonlyArray<Task.Any> = [...options.tasks]
  const run = (payload: unknown): Effect.Effect<unknown, unknown, Client> =>
    Effect.reduce(parts, payload, (input, part) => part.triggerAndWait(input))
  return composite(options, { parts, first: parts[0], last: parts.at(-1), run }) as never
}

/** What the task of a loop gives. */
export interface Iteration {
  readonly isDone: boolean
  readonly output?: unknown
}

/** What a loop gives: the output of the iteration that was done, or that none was. */
export type LoopResult<A> = { readonly isSuccess: true; readonly output: A } | { readonly isSuccess: false }

/** TypeScript widens `isDone: false` to `boolean`, so a case that can have no output is taken to be such a one. */
type Outputs<A extends Iteration> = A extends { readonly isDone: false } ? never
  : A extends { readonly output: infer O } ? O
  : "output" extends keyof A ? ([A["output"]] extends [undefined] ? never : A["output"])
  : never

/** What the iterations of a loop give when they are done. */
export type DoneOutput<A extends Iteration> = [Outputs<A>] extends [never] ? undefined : Outputs<A>

/** Runs a task again and again, until it gives `isDone: true` or has run `maxIterations` times. It fails if a run does. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- the input is invariant
export const loop = <T extends Task.Task<any, Iteration, unknown>, RS = never>(
  options: LoopOptions<T, RS>
): Task.Implemented<
  Task.Input<T>,
  LoopResult<Stored<DoneOutput<Task.Output<T>>>>,
  Task.Failure<T> | PartError,
  Task.Requirements<T> | RS,
  Task.Encoded<LoopResult<Stored<DoneOutput<Task.Output<T>>>>, EncodedOf<T>["error"] | PartError>
> => {
  noteUnknown("Compose.loop", names.loop, options)
  const { task, pause = 0 } = options
  const maxIterations = check.integer("maxIterations", options.maxIterations, 1)
  const pauseAfter = (count: number): number => toMillis("pause", typeof pause === "function" ? pause(count) : pause)
  if (typeof pause !== "function") pauseAfter(1)
  const run = (payload: unknown): Effect.Effect<LoopResult<unknown>, unknown, Client> =>
    Effect.gen(function*() {
      for (let count = 0; count < maxIterations; count++) {
        // Delaying the next run parks the loop once, where a wait and then a trigger would park it twice.
        const delay = count > 0 && pauseAfter(count) || undefined
        const { isDone, output } = Object(yield* task.triggerAndWait(payload, { delay })) as Partial<Iteration>
        if (isDone === true) return { isSuccess: true, output }
        if (isDone !== false) return yield* misuse(`Task ${show(task.id)} is in a loop, so it must give { isDone }.`)
      }
      return { isSuccess: false }
    })
  return composite(options, { parts: [task], first: task, run }) as never
}

type Needs<R, T> = Exclude<R, Client | Scope.Scope> | Task.Requirements<T>
type AnyParentOptions = Declaration & ParentBehaviour

/**
 * A task that does its own work, and then runs children in parallel. A child that fails does not fail it. Without
 * `finalize` it gives `{ output, children }`.
 *
 * Given a declared task first, it implements that one, and so can be its own child.
 */
export const parent: {
  <
    O,
    C extends Items,
    PS extends Task.AnyValidator = undefined,
    SS extends Task.AnySchema = undefined,
    ES extends Task.AnySchema = undefined,
    P = unknown,
    E = never,
    R = never,
    A extends TypeOf<SS, unknown> = Family<O, Outcomes<C>> & TypeOf<SS, unknown>,
    EF = never,
    RF = never,
    RS = never,
    T extends Task.AnyImplemented = never
  >(
    options:
      & Task.Declaration<PS, SS, ES>
      & ParentOptions<PS extends undefined ? P : Validator.Output<PS>, O, C, E, R, A, EF, RF, RS, T>
  ): Task.Implemented<
    PS extends undefined ? P : Validator.Input<PS>,
    TypeOf<SS, Stored<A>>,
    TypeOf<ES, never> | Stored<Exclude<E | EF, TypeOf<ES, never>>> | Task.TriggerError,
    Needs<R | RF | RS, T>,
    Task.Encoded<SS extends Validator.EffectSchema<unknown, infer I> ? I : Stored<A>>
  >
  <
    I,
    P,
    A,
    E,
    W extends Task.Encoded,
    O,
    C extends Items,
    R = never,
    RF = never,
    RS = never,
    T extends Task.AnyImplemented = never
  >(
    declared: Task.Declared<I, P, A, E, W>,
    options:
      & ParentOptions<
        NoInfer<P>,
        O,
        C,
        NoInfer<E> | Task.BuiltInError,
        R,
        NoInfer<A>,
        NoInfer<E> | Task.BuiltInError,
        RF,
        RS,
        T
      >
      & (unknown extends A ? unknown : { readonly finalize: unknown })
  ): Task.Implemented<I, A, E | Task.BuiltInError, Needs<R | RF | RS, T>, W>
} = (first: object, second?: object): never => {
  const options = (second ?? first) as AnyParentOptions
  noteUnknown("Compose.parent", names.parent, options)
  if (typeof options.run !== "function") throw invalidOption("run", "a function that returns an Effect", options.run)
  const run = runParent(options)
  const last = typeof options.finalize === "function" ? undefined : options.finalize
  const parts = last === undefined ? [] : [last]
  if (!second) return composite(options, { parts, last, run }) as never
  const declared = first as Task.Any
  const includes = [...implementedAmong(parts), ...options.includes ?? []]
  return taskOf(implement(definitionOf(declared), { ...options, run, includes }), declared) as never
}

/** The payload of a sleeping task: its unique id, alone or with a timeout for this run. */
export type Sleep = string | { readonly uniqueId: string; readonly timeout?: DurationInput | undefined }

/** Why a sleeping task was not woken. `TokenClosed` means that it already had been, or had timed out. */
export type WakeError = Token.CloseError | InvalidOption

/** A task whose runs end when they are woken. A wake that comes before its run is kept for it. */
export interface Sleeping<A, E, Given = E>
  extends Task.Implemented<Sleep, A, E | Exclude<TokenError, TokenFailed> | InvalidOption, never>
{
  /** Makes the run with this unique id give `value`. */
  wake(uniqueId: string, value: A): Effect.Effect<void, WakeError, Client>
  /** Makes the run with this unique id fail. If the task has no `error` schema, that is with a `TokenFailed`. */
  fail(uniqueId: string, error: Given): Effect.Effect<void, WakeError, Client>
}

/** A task that does nothing, and holds no slot, until it is woken by the unique id that it was triggered with. */
export const sleeping = <SS extends Task.AnySchema = undefined, ES extends Task.AnySchema = undefined>(
  options: SleepingOptions<SS, ES>
): Sleeping<TypeOf<SS, unknown>, TypeOf<ES, TokenFailed>, TypeOf<ES, unknown>> => sleepingTask(options) as never
