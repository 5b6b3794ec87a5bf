import type * as Fiber from "effect/Fiber"
import type * as Scheduler from "effect/Scheduler"

const nothing = (): void => {}

/** Schedules one run's fibers, and says when none of them has anything to do. */
export class RunScheduler implements Scheduler.Scheduler {
  private queued = 0

  constructor(private readonly base: Scheduler.Scheduler, private readonly onIdle: () => void) {}

  shouldYield(fiber: Fiber.RuntimeFiber<unknown, unknown>): number | false {
    return this.base.shouldYield(fiber)
  }

  scheduleTask(task: Scheduler.Task, priority: number): void {
    this.queued++
    this.base.scheduleTask(() => {
      task()
      if (--this.queued === 0) this.onIdle()
    }, priority)
  }

  /** Makes sure that `onIdle` is called again, after something has changed from outside the run. */
  nudge(): void {
    if (this.queued === 0) this.scheduleTask(nothing, 0)
  }
}
