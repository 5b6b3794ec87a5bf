import * as Effect from "effect/Effect"
import type { TriggerError } from "../../Task.ts"
import type { Engine } from "../client/engine.ts"
import { scheduleOf } from "../client/schedules.ts"
import { declareQueue, declareTask, setGlobalLimit } from "../transitions/queues.ts"
import { putSchedule, undeclareSchedule } from "../transitions/schedules.ts"
import type { Transition } from "../transitions/transition.ts"
import type { Settings } from "./settings.ts"

/** Stores what an executor's code says of its tasks, queues and schedules. The executor that started last wins. */
export const declareAll = (
  engine: Engine,
  { tasks, queues, globalLimit }: Settings
): Effect.Effect<void, TriggerError> =>
  Effect.gen(function*() {
    const transitions: Array<Transition<unknown>> = queues.map((queue) => declareQueue(queue))
    if (globalLimit) transitions.push(setGlobalLimit(globalLimit))
    for (const task of new Map(tasks.map((task) => [task.id, task])).values()) {
      const { schedule } = task.implementation!
      const declaration = schedule && (yield* scheduleOf(engine, task.id, task, schedule, schedule.payload, {}))
      transitions.push(
        declareTask(task.declaration!),
        declaration ? putSchedule({ ...declaration, declared: true }) : undeclareSchedule(task.id)
      )
    }
    yield* engine.commitAll(transitions)
    for (const { name } of queues) engine.knownQueues.add(name)
  })
