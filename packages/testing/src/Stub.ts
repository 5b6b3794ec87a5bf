/**
 * Stand-ins for child tasks. List one in an executor's `tasks` in place of the real task. It has that task's id,
 * version and result schemas, and none of its services, retries, limits or hooks.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { type Client, type CurrentRun, Task } from "perdure"

/** A stand-in for the task `T`, which needs the services `R`. */
export type Stub<T extends Task.Any, R = never> = Task.Implemented<Task.Input<T>, Task.Output<T>, Task.Failure<T>, R>

/** A stand-in that runs this code, which can use steps and waits. It gets the payload as it was triggered. */
export const make = <T extends Task.Any, R = never>(
  task: T,
  run: (
    payload: Task.Input<T>,
    context: CurrentRun.RunContext
  ) => Effect.Effect<Task.Output<T>, Task.Failure<T> | Task.BuiltInError, R>
): Stub<T, Exclude<R, Client.Client | Scope.Scope>> => {
  const { id, version, success, error } = task
  return Task.make({ id, version, success, error }).implement(run as never) as never
}

/** A stand-in whose every run gives this output. */
export const succeed = <T extends Task.Any>(task: T, output: Task.Output<T>): Stub<T> =>
  make(task, () => Effect.succeed(output))

/** A stand-in whose every run fails with this error. */
export const fail = <T extends Task.Any>(task: T, error: Task.Failure<T>): Stub<T> =>
  make(task, () => Effect.fail(error))
