import * as Effect from "effect/Effect"
import type { Schedule, ScheduledRunOptions } from "../../Schedules.ts"
import type { Operation } from "../../Storage.ts"
import type { TriggerError, TriggerOptions } from "../../Task.ts"
import type { RecordOf, ScheduleDeclaration } from "../state/records.ts"
import type { RunSettings } from "../state/run.ts"
import { invalidOption } from "../util/refusal.ts"
import { unescape } from "../util/text.ts"
import { fromStored } from "../values/retry.ts"
import type { Definition, Timing } from "./definition.ts"
import type { Engine } from "./engine.ts"
import { applyOptions, lookUp, payloadText, settingsOf } from "./prepare.ts"
import { dateOf, shown } from "./view.ts"

/** A schedule outlives deploys, so its runs take their task's queue, machine and version as these are at each tick. */
export const scheduleOf = (
  engine: Engine,
  name: string,
  given: Definition,
  timing: Timing,
  payload: unknown,
  options: ScheduledRunOptions
): Effect.Effect<ScheduleDeclaration, TriggerError> =>
  Effect.gen(function*() {
    for (const option of ["delay", "idempotencyKey", "debounce", "metadata"] as const) {
      const value = (options as TriggerOptions)[option]
      if (value !== undefined) return yield* invalidOption(option, "left out of a schedule's options", value)
    }
    const definition = given.declaration ? given : yield* lookUp(engine, given)
    const text = yield* payloadText(engine, definition, payload)
    const base = { id: "", createdAt: engine.now(), settings: settingsOf({ id: given.id, codecs: {} }, text) }
    const { settings } = yield* applyOptions(engine, base, options, undefined)
    const { cron, timeZone, catchUp, overlap } = timing
    return { name, cron, timeZone, catchUp, overlap, run: settings }
  })

const optionsOf = (run: RunSettings): ScheduledRunOptions => ({
  queue: run.chosenQueue,
  concurrencyKey: run.key === "" ? undefined : unescape(run.key),
  priority: run.priority,
  ttl: run.ttl,
  machine: run.machine,
  tags: run.tags,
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
      nextAt: dateOf(schedule.dueAt),
      lastAt: dateOf(schedule.lastAt),
      lastRunId: schedule.lastRunId
    })
  )
