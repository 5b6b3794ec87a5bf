import type * as Fiber from "effect/Fiber"
import type * as Scheduler from "effect/Scheduler"

const nothing = (): void => {}

interface Listener {
  /** Another of the run's fibers has begun to run. */
  onFiber(fiber: Fiber.RuntimeFiber<unknown, unknown>): void
  onIdle(): void
}

/** Schedules one run's fibers, and says when none of them has anything to do. */
export class RunScheduler implements Scheduler.Scheduler {
  private queued = 0
  private running: Fiber.RuntimeFiber<unknown, unknown> | undefined

  constructor(private readonly base: Scheduler.Scheduler, private readonly run: Listener) {}

  shouldYield(fiber: Fiber.RuntimeFiber<unknown, unknown>): number | false {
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
