/**
 * The methods that define tasks. Each throws a `DurableExecutionError` if an option is malformed or the id is taken.
 *
 * @module
 */
import type { Compose, Serializer } from "perdure"
import type {
  AnyTask,
  ChildTasks,
  DefaultParentTaskOutput as Family,
  DefinedTask,
  InferTaskInput,
  InferTaskOutput,
  ParentTaskOptions,
  Resolved,
  Runnable,
  SleepingTaskOptions,
  Task,
  TaskOptions
} from "./Task.ts"

/** What a validator takes and gives. */
export interface Validated<Input = unknown, Parsed = unknown> {
  readonly input: Input
  readonly parsed: Parsed
}

/** With no validator, the input is whatever the task's own code says that it is. */
type InputOf<V, Own> = V extends Validated<infer Input> ? Input : Own
type ParsedOf<V, Own> = V extends Validated<unknown, infer Parsed> ? Parsed : Own
type OutputOf<R> = Serializer.Stored<Resolved<R>>

/** A function of what the children gave, or a task that runs as one more child, and may be a parent. */
export type Finalize<Given, R, Output, Children, Next = undefined> =
  | ((input: Given) => R)
  | TaskOptions<Given, R>
  | ParentTaskOptions<Given, Output, Children> & { readonly finalize?: Next }

/** Marks a type parameter that nothing was inferred for. */
export interface Absent {
  readonly absent: unique symbol
}

type Or<A, Otherwise> = [A] extends [never] ? A : 0 extends 1 & A ? A : [A] extends [Absent] ? Otherwise : A
type FamilyOr<Output, Children, Otherwise> = [Or<Output, never>] extends [never] ? Otherwise : Family<Output, Children>

/** Puts a message in place of the first task that cannot take the output of the one before it. */
type Chained<Tasks, Previous> = Tasks extends readonly [infer T, ...infer Rest]
  ? [Previous] extends [InferTaskInput<T>] ? readonly [T, ...Chained<Rest, InferTaskOutput<T>>]
  : readonly [{ readonly "must take the output before it": Previous }, ...Rest]
  : Tasks extends readonly [...infer All] ? All
  : never

type Last<Tasks extends ReadonlyArray<AnyTask>> = Tasks extends readonly [...unknown[], infer T] ? T : Tasks[number]

/** Defines tasks. `V` says what their input is checked with. */
export interface TaskBuilder<V extends Validated | undefined = undefined> {
  /** A task whose `run` returns a value, a promise or an Effect. */
  task<Input = undefined, R = unknown>(
    options: TaskOptions<ParsedOf<V, Input>, R> & NoInfer<Runnable<R>>
  ): DefinedTask<InputOf<V, Input>, OutputOf<R>, false>

  /**
   * A task that does its own work, and then runs children in parallel. A child that fails does not fail it. Types
   * are inferred through three levels of `finalize`. Below that, annotate its input.
   */
  parentTask<
    Input = undefined,
    O1 = unknown,
    C1 extends ChildTasks = [],
    R1 = Absent,
    O2 = Absent,
    C2 extends ChildTasks = [],
    R2 = Absent,
    O3 = Absent,
    C3 extends ChildTasks = [],
    R3 = Absent,
    O4 = Absent
  >(
    options: ParentTaskOptions<ParsedOf<V, Input>, O1, C1> & {
      readonly finalize?: Finalize<
        NoInfer<Family<O1, C1>>,
        R1,
        O2,
        C2,
        Finalize<
          NoInfer<Family<O2, C2>>,
          R2,
          O3,
          C3,
          Finalize<NoInfer<Family<O3, C3>>, R3, O4, ChildTasks, object>
        >
      >
    }
  ): DefinedTask<
    InputOf<V, Input>,
    [Or<O4, never>] extends [never]
      ? OutputOf<Or<R1, Or<R2, Or<R3, FamilyOr<O3, C3, FamilyOr<O2, C2, Family<O1, C1>>>>>>>
      : unknown,
    false
  >

  /** Runs tasks one after another, each with the output of the one before it. There must be at least one. */
  sequentialTasks<const Tasks extends readonly [AnyTask, ...Array<AnyTask>]>(
    id: string,
    tasks: Tasks & NoInfer<Readonly<Chained<Tasks, ParsedOf<V, never>>>>
  ): DefinedTask<InputOf<V, InferTaskInput<Tasks[0]>>, InferTaskOutput<Last<Tasks>>, false>

  /**
   * Runs a task until it returns `isDone: true`, at most `maxAttempts` times. `sleepMsBeforeRun` comes before each
   * iteration, and as a function is given the iteration's number, from 0.
   */
  loopingTask<Input, Output extends Compose.Iteration>(
    id: string,
    task: Task<Input, Output> & NoInfer<Task<ParsedOf<V, never>, unknown>>,
    maxAttempts: number,
    sleepMsBeforeRun?: number | ((attempt: number) => number)
  ): DefinedTask<InputOf<V, Input>, Compose.LoopResult<Compose.DoneOutput<Output>>, false>

  /** A task that does nothing until it is woken. Its input is the unique id to wake it by. */
  sleepingTask<Output = unknown>(options: SleepingTaskOptions): DefinedTask<InputOf<V, string>, Output, true>
}
