import * as Effect from "effect/Effect"
import * as Struct from "effect/Struct"
import type { Operation } from "../../Storage.ts"
import type { Schedule, ScheduledRunOptions, UpdateOptions } from "../../types/Schedules.ts"
import type { TriggerError, TriggerOptions } from "../../types/Task.ts"
import { type Definition, type Timing, timingOf } from "../definitions/definition.ts"
import type { Engine } from "../engine/engine.ts"
import { dateOf, shown } from "../queries/view.ts"
import { inlineRef } from "../state/outcome.ts"
import type { RecordOf, ScheduleDeclaration } from "../state/records.ts"
import type { RunSettings } from "../state/run.ts"
import { pendingTick, type ScheduleChanges } from "../transitions/schedules.ts"
import { checked, invalidOption } from "../util/refusal.ts"
import { unescape } from "../util/text.ts"
import { fromStored } from "../values/retry.ts"
import { applyOptions, lookUp, payloadText, settingsOf } from "./prepare.ts"

/** A schedule outlives deploys, so its runs take their task's queue, machine and version as these are at each tick. */
const runOf = (
  engine: Engine,
  task: string,
  text: string,
  options: ScheduledRunOptions
): Effect.Effect<RunSettings, TriggerError> =>
  Effect.gen(function*() {
    for (const option of ["delay", "idempotencyKey", "debounce", "metadata"] as const) {
      const value = (options as TriggerOptions)[option]
      if (value !== undefined) return yield* invalidOption(option, "left out of a schedule's options", value)
    }
    const base = { id: "", createdAt: engine.now(), settings: settingsOf({ id: task, codecs: {} }, text) }
    return (yield* applyOptions(engine, base, options, undefined)).settings
  })

const textOf = (engine: Engine, task: Definition, payload: unknown): Effect.Effect<string, TriggerError> =>
  Effect.flatMap(
    task.declaration ? Effect.succeed(task) : lookUp(engine, task),
    (definition) => payloadText(engine, definition, payload)
  )

export const scheduleOf = (
  engine: Engine,
  name: string,
  task: Definition,
  { cron, timeZone, catchUp, overlap }: Timing,
  payload: unknown,
  options: ScheduledRunOptions
): Effect.Effect<ScheduleDeclaration, TriggerError> =>
  Effect.gen(function*() {
    const run = yield* runOf(engine, task.id, yield* textOf(engine, task, payload), options)
    return { name, cron, timeZone, catchUp, overlap, run }
  })

/** Each setting is good or bad whatever the others are, so none of the stored ones is needed to check it. */
export const changesOf = (
  engine: Engine,
  task: Definition,
  given: UpdateOptions<unknown>
): Effect.Effect<ScheduleChanges, TriggerError> =>
  Effect.gen(function*() {
    const timing = yield* checked(() => timingOf({ ...given, cron: given.cron ?? "@daily" }))
    return {
      task: task.id,
      timing: Struct.pick(timing, ...Struct.keys(timing).filter((name) => given[name] !== undefined)),
      payload: "payload" in given ? inlineRef(yield* textOf(engine, task, given.payload)) : undefined,
      options: given.options && (yield* runOf(engine, task.id, "", given.options))
    }
  })

const optionsOf = (run: RunSettings): ScheduledRunOptions => ({
  queue: run.chosenQueue,
  concurrencyKey: run.key === "" ? undefined : unescape(run.key),
  priority: run.priority,
  ttl: run.ttl,
  machine: run.machine,
  tags: run.tags,
  singleton: run.singleton,
  retry: run.retry && fromStored(run.retry),
  maxDuration: run.maxDuration === 0 ? Infinity : run.maxDuration,
  timeout: run.timeout === 0 ? Infinity : run.timeout
})

export const viewOfSchedule = (engine: Engine, schedule: RecordOf<"schedule">): Operation<Schedule> =>
  Effect.map(
    shown(engine, { type: "success", value: schedule.run.payload }, {}, "the payload of a schedule"),
    (payload) => ({
      id: schedule.name,
      taskId: schedule.run.task,
      cron: schedule.cron,
      timeZone: schedule.timeZone,
      catchUp: schedule.catchUp,
      overlap: schedule.overlap,
      payload,
      options: optionsOf(schedule.run),
      isPaused: schedule.paused === true,
      isDeclared: schedule.declared === true,
      nextAt: dateOf(pendingTick(schedule)),
      lastAt: dateOf(schedule.lastAt),
      lastRunId: schedule.lastRunId
    })
  )
