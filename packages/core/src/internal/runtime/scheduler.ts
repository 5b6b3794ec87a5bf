import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import type * as Scheduler from "effect/Scheduler"
import type * as Scope from "effect/Scope"
import type { AnyFiber } from "./fiber.ts"

const nothing = (): void => {}

export interface RunListener {
  /** Another of the run's fibers has begun to run. */
  onFiber(fiber: AnyFiber): void
  onIdle(): void
}

/** Schedules one run's fibers, and says when none of them has anything to do. */
export class RunScheduler implements Scheduler.Scheduler {
  private queued = 0
  private running: AnyFiber | undefined

  constructor(private readonly base: Scheduler.Scheduler, private readonly run: RunListener) {}

  shouldYield(fiber: AnyFiber): number | false {
    if (fiber !== this.running) this.run.onFiber(this.running = fiber)
    return this.base.shouldYield(fiber)
  }

  scheduleTask(task: Scheduler.Task, priority: number): void {
    this.queued++
    this.base.scheduleTask(() => {
      task()
      if (--this.queued === 0) this.run.onIdle()
    }, priority)
  }

  /** Makes sure that `onIdle` is called again, after something has changed from outside the run. */
  nudge(): void {
    if (this.queued === 0) this.scheduleTask(nothing, 0)
  }
}

/** Has a fiber go on later. */
type ScheduleTask = (task: () => void, priority: number) => void

/** Stands between fibers and their scheduler, to count or delay what they do. */
export type TaskInterceptor = (next: ScheduleTask) => ScheduleTask

const intercepted = (intercept: TaskInterceptor) => (base: Scheduler.Scheduler): Scheduler.Scheduler => ({
  shouldYield: (fiber) => base.shouldYield(fiber),
  scheduleTask: intercept((task, priority) => base.scheduleTask(task, priority))
})

/** For an effect and the fibers that it forks. */
export const interceptingTasks = <A, E, R>(
  effect: Effect.Effect<A, E, R>,
  intercept: TaskInterceptor
): Effect.Effect<A, E, R> => Effect.locallyWith(effect, FiberRef.currentScheduler, intercepted(intercept))

/** For this fiber and its forks, until the scope closes. */
export const interceptTasksInScope = (intercept: TaskInterceptor): Effect.Effect<void, never, Scope.Scope> =>
  Effect.locallyScopedWith(FiberRef.currentScheduler, intercepted(intercept))
