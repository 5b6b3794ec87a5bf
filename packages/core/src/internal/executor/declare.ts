import * as Effect from "effect/Effect"
import type * as Executor from "../../types/Executor.ts"
import type * as Task from "../../types/Task.ts"
import { scheduleOf } from "../commands/schedules.ts"
import type { Definition } from "../definitions/definition.ts"
import type { Engine } from "../engine/engine.ts"
import type { ScheduleDeclaration } from "../state/records.ts"
import { declareQueue, declareTask } from "../transitions/queues.ts"
import { putSchedule, undeclareSchedule } from "../transitions/schedules.ts"
import { declareSignal, signalKey } from "../transitions/send.ts"
import { Transition } from "../transitions/transition.ts"
import { checked } from "../util/refusal.ts"
import type { Lease } from "./lease.ts"
import type { RunPool } from "./pool.ts"
import { type Catalog, catalogOf } from "./settings.ts"

const scheduleIn = (
  engine: Engine,
  task: Definition
): Effect.Effect<ScheduleDeclaration | undefined, Task.TriggerError> => {
  const { schedule } = task.implementation!
  return !schedule ? Effect.succeed(undefined) : Effect.map(
    scheduleOf(engine, task.id, task, schedule, schedule.payload, {}),
    (declaration) => ({ ...declaration, declared: true, declaredBy: engine.id })
  )
}

const signalsIn = ({ id, declaration, implementation }: Definition): Array<Transition<void>> =>
  implementation!.signals.map(({ name, jsonSchema }) =>
    declareSignal(signalKey(id, declaration!.version, name), name, jsonSchema())
  )

/** Gives an executor its tasks. What their code says of queues and schedules is stored, and the last to say it wins. */
export class Declarer {
  private given: ReadonlyArray<Task.AnyImplemented> = []
  private declared: Catalog = { tasks: [], queues: [] }
  private readonly mutex = Effect.unsafeMakeSemaphore(1)

  constructor(
    private readonly engine: Engine,
    private readonly pool: RunPool,
    private readonly lease: Lease,
    private readonly options: Executor.Options
  ) {}

  /** A task is declared in the storage before the executor can claim it, so that its queue's limit is in force. */
  add(added: ReadonlyArray<Task.AnyImplemented>): Effect.Effect<void, Executor.StartError> {
    return this.mutex.withPermits(1)(Effect.gen(this, function*() {
      const { engine, pool, options, declared } = this
      const given = Array.isArray(added) ? [...this.given, ...added] : added
      const all = yield* checked<Catalog, Executor.StartError>(() => catalogOf({ ...options, tasks: given }))
      const current = [...new Map(all.tasks.map((task) => [task.id, task])).values()]
      const fresh = current.filter((task) => !declared.tasks.includes(task))
      const schedules = yield* Effect.forEach(fresh, (task) => scheduleIn(engine, task))
      const queues = all.queues.filter((queue) => !declared.queues.includes(queue))
      yield* engine.commitAll([
        ...queues.map((queue) => declareQueue(queue)),
        ...all.tasks.flatMap((task) =>
          task.queue || declared.tasks.includes(task) ? [] : declareQueue({ name: task.declaration!.queue }, true)
        ),
        ...fresh.map((task) => declareTask(task.declaration!)),
        ...all.tasks.filter((task) => !declared.tasks.includes(task)).flatMap(signalsIn)
      ])

      for (const { name } of queues) engine.knownQueues.add(name)
      for (const task of all.tasks) for (const registry of [engine.tasks, pool.tasks]) registry.add(task)
      const tasks = all.tasks.map(({ id, declaration }) => ({ id, version: declaration!.version }))
      const scheduled = current.filter((task) => task.implementation!.schedule).map(({ id }) => id)
      engine.abilities = { id: engine.id, tasks, machines: options.machines, schedules: scheduled }
      // The lease comes first, so that an executor which starts meanwhile sees that these schedules are declared.
      yield* this.lease.renew
      // A lease that has run out counts until it is recovered, since an outage ends those of the living too.
      const executors = schedules.includes(undefined) ? yield* engine.records("executor") : []
      yield* engine.commitAll<unknown>(
        schedules.map((schedule, at) => schedule ? putSchedule(schedule) : undeclareSchedule(fresh[at]!.id, executors))
      )
      this.given = given
      this.declared = all
    }))
  }
}
