/**
 * A task is an Effect program with an id. Triggering it stores a run, which some executor sees through to the end.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { Client } from "./Client.ts"
import type { RunContext } from "./CurrentRun.ts"
import type * as Errors from "./Errors.ts"
import type * as Hooks from "./Hooks.ts"
import { declare, implement } from "./internal/definitions/definition.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { withEngine } from "./internal/engine/engine.ts"
import type { JsonSchema } from "./internal/state/records.ts"
import { taskOf } from "./internal/tasks/task.ts"
import * as check from "./internal/util/check.ts"
import { noteUnknown } from "./internal/util/unknownOptions.ts"
import type * as Middleware from "./Middleware.ts"
import type { Stored } from "./Serializer.ts"
import type { StorageError } from "./StorageError.ts"
import type {
  Any,
  AnyImplemented,
  AnySchema,
  AnyValidator,
  Behaviour,
  Declaration,
  Encoded,
  Implemented,
  Task,
  TriggerError
} from "./types/Task.ts"
import type * as Validator from "./Validator.ts"

export type {
  Any,
  AnyImplemented,
  AnySchema,
  AnyValidator,
  BatchItem,
  Behaviour,
  Debounce,
  Declaration,
  Encoded,
  IdempotencyOptions,
  Implemented,
  Policies,
  Singleton,
  Task,
  TaskSchedule,
  TriggerError,
  TriggerOptions,
  WaitOptions
} from "./types/Task.ts"

/** What a run may fail with, without its task having declared it. */
export type BuiltInError =
  | Errors.RunError
  | Errors.TokenError
  | Errors.TokenClosed
  | Errors.StepTimedOut
  | Errors.DateInPast
  | TriggerError

/** A task without its code. It can be triggered as it is. Its run gets a `P`. */
export interface Declared<in out I, in out P, in out A, in out E, out W extends Encoded = Encoded>
  extends Task<I, A, E | BuiltInError, W>
{
  /** Gives the task its code. The code can refer to the declaration, and so call itself. */
  implement<
    R = never,
    R1 = never,
    R2 = never,
    R3 = never,
    R4 = never,
    R5 = never,
    R6 = never,
    R7 = never,
    R8 = never,
    RS = never,
    const M extends Middleware.List = [],
    T extends AnyImplemented = never
  >(
    options:
      | Behaviour<I, P, A, E | BuiltInError, R, M, RS, T> & Hooks.Hooks<P, A, R1, R2, R3, R4, R5, R6, R7, R8>
      | ((payload: P, context: RunContext) => Effect.Effect<A, E | BuiltInError, R>)
  ): Implemented<I, A, E | BuiltInError, Needs<R | R1 | R2 | R3 | R4 | R5 | R6 | R7 | R8 | RS, M> | Requirements<T>, W>
}

/** What a task's triggers take. */
export type Input<T extends Any> = NonNullable<T["Types"]>["input"]
/** What a task's runs give. */
export type Output<T extends Any> = NonNullable<T["Types"]>["output"]
/** What a task's runs fail with. */
export type Failure<T extends Any> = NonNullable<T["Types"]>["error"]
/** The services that a task needs. */
export type Requirements<T> = T extends { readonly Requirements?: (_: never) => infer R } ? R : never

/** A run is given a client, a scope, and what its middleware provides. */
type Needs<R, M extends Middleware.List> = Exclude<Middleware.Remaining<R, M>, Client | Scope.Scope>

type InputOf<PS, P> = PS extends undefined ? P : Validator.Input<PS>
type PayloadOf<PS, P> = PS extends undefined ? P : Validator.Output<PS>
type TypeOf<S, Otherwise> = S extends Validator.EffectSchema<infer A> ? A : Otherwise
type EncodedOf<S, Otherwise> = S extends Validator.EffectSchema<unknown, infer I> ? I : Otherwise
type Undeclared<ES, E> = Stored<Exclude<E, TypeOf<ES, never>>>

/**
 * When a call fits neither form of `make`, the compiler lists what is wrong with each, unless one has the wrong number
 * of arguments. So the form that declares asks for one more when there is a `run`, and the only error left is at the
 * property. It tells by inferring the keys of `run`, which works even before the function's own type is known.
 */
type NoRun = "no run"

/** Makes a task, or with no `run` declares one. Throws `InvalidOption` if an option is malformed. */
export const make: {
  <
    PS extends AnyValidator = undefined,
    SS extends AnySchema = undefined,
    ES extends AnySchema = undefined,
    P = unknown,
    A extends TypeOf<SS, unknown> = TypeOf<SS, unknown>,
    E = never,
    R = never,
    R1 = never,
    R2 = never,
    R3 = never,
    R4 = never,
    R5 = never,
    R6 = never,
    R7 = never,
    R8 = never,
    RS = never,
    const M extends Middleware.List = [],
    T extends AnyImplemented = never,
    // What hooks see of the output. Using `A` there would fix it as `unknown` when a hook is written above `run`.
    Seen = A
  >(
    options:
      & Declaration<PS, SS, ES>
      & Behaviour<NoInfer<InputOf<PS, P>>, PayloadOf<PS, P>, A, E, R, M, RS, T>
      & Hooks.Hooks<NoInfer<PayloadOf<PS, P>>, NoInfer<Seen>, R1, R2, R3, R4, R5, R6, R7, R8>
  ): Implemented<
    InputOf<PS, P>,
    TypeOf<SS, Stored<A>>,
    TypeOf<ES, never> | Undeclared<ES, E>,
    Needs<R | R1 | R2 | R3 | R4 | R5 | R6 | R7 | R8 | RS, M> | Requirements<T>,
    Encoded<EncodedOf<SS, Stored<A>>, EncodedOf<ES, never> | Undeclared<ES, E>>
  >
  <
    PS extends AnyValidator = undefined,
    SS extends AnySchema = undefined,
    ES extends AnySchema = undefined,
    RunKeys extends PropertyKey = NoRun
  >(
    options: Declaration<PS, SS, ES> & { readonly run?: never } & { readonly run?: Record<RunKeys, unknown> },
    ...unlessItHasRun: NoRun extends RunKeys ? [] : [never]
  ): Declared<
    InputOf<PS, unknown>,
    PayloadOf<PS, unknown>,
    TypeOf<SS, unknown>,
    TypeOf<ES, never>,
    Encoded<EncodedOf<SS, unknown>, EncodedOf<ES, never> | BuiltInError>
  >
} = (options: Declaration<AnyValidator, AnySchema, AnySchema> & { readonly run?: unknown }): never => {
  if ("run" in options) noteUnknown("Task.make", names.task, options)
  else noteUnknown("Task.make without `run`", names.declaration, options)
  const declared = declare(options)
  return taskOf("run" in options ? implement(declared, options as never) : declared, options) as never
}

/**
 * A task by its id, for code that imports only its type: `Task.ref<typeof SendEmail>("send-email")`. With no schemas
 * at hand, the payload is checked before it runs and not when it is triggered, and results come in encoded form.
 */
export const ref = <T extends Any = Task<unknown, unknown, unknown>>(
  id: string
): Task<Input<T>, NonNullable<T["Types"]>["encoded"]["output"], NonNullable<T["Types"]>["encoded"]["error"]> =>
  taskOf({ id: check.name("id", id), codecs: {} }, {}) as never

/** A task, as the last executor to start with it declared it. */
export interface TaskInfo {
  readonly id: string
  readonly queue: string
  readonly version: string | undefined
  readonly machine: string | undefined
  readonly description: string | undefined
  /** What it takes, if its `payload` can describe itself as JSON Schema. */
  readonly payloadSchema: JsonSchema | undefined
}

/** The tasks that executors of this storage have ever had, by id. */
export const list: Effect.Effect<ReadonlyArray<TaskInfo>, StorageError, Client> = withEngine((engine) =>
  Effect.map(
    engine.records("task"),
    (tasks) =>
      tasks.map(({ task, queue, version, machine, description, payloadSchema }) => ({
        id: task,
        queue,
        version,
        machine,
        description,
        payloadSchema
      }))
  )
)
