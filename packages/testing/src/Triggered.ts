/**
 * What has been triggered, for a test to assert on. These read the storage, so they also see the runs of tasks that
 * the executor does not have, and a trigger that an idempotency key or a debounce merged away is not among them.
 *
 * @module
 */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { type Client, Runs, type Task } from "perdure"
import { settle, type TestExecutor } from "./TestExecutor.ts"

/** Narrows the runs, as by `parent` or `tag`. */
export type Filter = Omit<Runs.Filter, "task">

/** A task's runs once nothing more can happen at this time, the oldest first and with all their values. */
export const runs = <T extends Task.Any>(
  task: T,
  filter: Filter = {}
): Effect.Effect<Array<Runs.RunOf<T>>, never, Client.Client | TestExecutor> =>
  Runs.list<Task.Any>({ ...filter, task }).pipe(
    Stream.mapEffect((run) => run.omitted.length > 0 ? Runs.retrieve(run) : Effect.succeed(run)),
    Stream.runCollect,
    Effect.map((all) => Chunk.toArray(Chunk.reverse(all)) as Array<Runs.RunOf<T>>),
    Effect.orDie,
    (read) => Effect.zipRight(settle, read)
  )

/** The payloads of those runs, as they were triggered. */
export const payloads = <T extends Task.Any>(
  task: T,
  filter: Filter = {}
): Effect.Effect<Array<Task.Input<T>>, never, Client.Client | TestExecutor> =>
  Effect.map(runs(task, filter), (all) => all.map(({ payload }) => payload))
