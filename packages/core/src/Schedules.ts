/**
 * Schedules trigger a task by a cron expression. Each tick makes one run, however many executors there are. A task
 * can declare one with its `schedule` option, and these functions manage them at run time.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import type { Client } from "./Client.ts"
import type { InvalidOption, NotFound } from "./Errors.ts"
import { changesOf, scheduleOf, viewOfSchedule } from "./internal/commands/schedules.ts"
import { definitionOf, timingOf } from "./internal/definitions/definition.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { type Engine, withEngine } from "./internal/engine/engine.ts"
import { recordKey } from "./internal/state/records.ts"
import * as schedules from "./internal/transitions/schedules.ts"
import type { Transition } from "./internal/transitions/transition.ts"
import * as check from "./internal/util/check.ts"
import { checked, notFound } from "./internal/util/refusal.ts"
import { warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { StorageError } from "./StorageError.ts"
import type * as Task from "./Task.ts"
import type { Options, Schedule, UpdateOptions } from "./types/Schedules.ts"

export type { Options, Schedule, ScheduledRunOptions, ScheduleTimes, UpdateOptions } from "./types/Schedules.ts"

const withOptions = <A, E>(
  options: object,
  use: (engine: Engine) => Effect.Effect<A, E>
): Effect.Effect<A, E, Client> => warningOfUnknown("A schedule", names.schedule, options, withEngine(use))

const idOf = (id: string): Effect.Effect<string, InvalidOption> => checked(() => check.key("id", id))

/** Creates a schedule, or replaces the settings of the one with this id. A paused one stays paused. */
export const upsert = <I>(
  task: Task.Task<I, unknown, unknown>,
  options: Options<NoInfer<I>>
): Effect.Effect<Schedule, Task.TriggerError, Client> =>
  withOptions(options, (engine) =>
    Effect.gen(function*() {
      const [definition, timing] = yield* checked(() => [definitionOf(task), timingOf(options)] as const)
      const schedule = yield* scheduleOf(
        engine,
        yield* idOf(options.id),
        definition,
        timing,
        options.payload,
        options.options ?? {}
      )
      return yield* viewOfSchedule(engine, yield* engine.commit(schedules.putSchedule(schedule)))
    }))

/** Changes some settings of a task's schedule in one transaction, so that a change made meanwhile to others is kept. */
export const update = <I>(
  task: Task.Task<I, unknown, unknown>,
  options: UpdateOptions<NoInfer<I>>
): Effect.Effect<Schedule, Task.TriggerError, Client> =>
  withOptions(options, (engine) =>
    Effect.gen(function*() {
      const changes = yield* changesOf(engine, yield* checked(() => definitionOf(task)), options)
      const transition = schedules.updateSchedule(yield* idOf(options.id), changes)
      return yield* viewOfSchedule(engine, yield* engine.commit(transition))
    }))

/** Reads a schedule. */
export const retrieve = (id: string): Effect.Effect<Schedule, NotFound | InvalidOption | StorageError, Client> =>
  withEngine((engine) =>
    Effect.gen(function*() {
      const schedule = yield* engine.record(recordKey("schedule", yield* idOf(id)))
      return yield* schedule ? viewOfSchedule(engine, schedule) : notFound("schedule", id)
    })
  )

/** Every schedule, by id. */
export const list: Effect.Effect<ReadonlyArray<Schedule>, StorageError, Client> = withEngine((engine) =>
  Effect.flatMap(engine.records("schedule"), Effect.forEach((schedule) => viewOfSchedule(engine, schedule)))
)

/** Changes the schedule with this id. */
export type Change = (id: string) => Effect.Effect<void, NotFound | InvalidOption | StorageError, Client>

const change = (transition: (id: string) => Transition<void | NotFound>): Change => (id) =>
  withEngine((engine) => Effect.flatMap(idOf(id), (id) => engine.commit(transition(id))))

/** Stops a schedule's ticks. */
export const pause: Change = change(schedules.pauseSchedule)

/** Goes on from the next tick. Those that fell in the pause make no runs. */
export const resume: Change = change(schedules.resumeSchedule)

/** Deletes a schedule. The runs that it made stay. */
export const remove: Change = change(schedules.deleteSchedule)
