import * as Effect from "effect/Effect"
import type * as Executor from "../../Executor.ts"
import type * as Task from "../../Task.ts"
import type { Definition } from "../client/definition.ts"
import type { Engine } from "../client/engine.ts"
import { scheduleOf } from "../client/schedules.ts"
import { declareQueue, declareTask } from "../transitions/queues.ts"
import { putSchedule, undeclareSchedule } from "../transitions/schedules.ts"
import type { Transition } from "../transitions/transition.ts"
import { checked } from "../util/refusal.ts"
import type { Roster } from "./roster.ts"
import { type Repertoire, repertoireOf } from "./settings.ts"

const declarationsOf = (
  engine: Engine,
  task: Definition
): Effect.Effect<Array<Transition<unknown>>, Task.TriggerError> =>
  Effect.gen(function*() {
    const { schedule } = task.implementation!
    const declaration = schedule && (yield* scheduleOf(engine, task.id, task, schedule, schedule.payload, {}))
    return [
      declareTask(task.declaration!),
      declaration ? putSchedule({ ...declaration, declared: true }) : undeclareSchedule(task.id)
    ]
  })

/** Gives an executor its tasks. What their code says of queues and schedules is stored, and the last to say it wins. */
export class Declarer {
  private given: ReadonlyArray<Task.AnyImplemented> = []
  private declared: Repertoire = { tasks: [], queues: [] }
  private readonly mutex = Effect.unsafeMakeSemaphore(1)

  constructor(
    private readonly engine: Engine,
    private readonly roster: Roster,
    private readonly options: Executor.Options
  ) {}

  /** A task is declared in the storage before the executor can claim it, so that its queue's limit is in force. */
  add(added: ReadonlyArray<Task.AnyImplemented>): Effect.Effect<void, Executor.StartError> {
    return this.mutex.withPermits(1)(Effect.gen(this, function*() {
      const { engine, roster, options, declared } = this
      const given = Array.isArray(added) ? [...this.given, ...added] : added
      const all = yield* checked<Repertoire, Executor.StartError>(() => repertoireOf({ ...options, tasks: given }))
      const current = [...new Map(all.tasks.map((task) => [task.id, task])).values()]
      const ofTasks = yield* Effect.forEach(
        current.filter((task) => !declared.tasks.includes(task)),
        (task) => declarationsOf(engine, task)
      )
      const queues = all.queues.filter((queue) => !declared.queues.includes(queue))
      yield* engine.commitAll([...queues.map((queue) => declareQueue(queue)), ...ofTasks.flat()])

      for (const { name } of queues) engine.knownQueues.add(name)
      for (const task of all.tasks) for (const registry of [engine.tasks, roster.tasks]) registry.add(task)
      const tasks = all.tasks.map(({ id, declaration }) => ({ id, version: declaration!.version }))
      engine.abilities = { tasks, machines: options.machines }
      this.given = given
      this.declared = all
    }))
  }
}
