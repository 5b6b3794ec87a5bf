/**
 * Time and processes. Everything happens inside one synchronous loop: it runs a task of some process that has one,
 * and moves the clock to the next timer only when none has.
 */
import {
  type Cause,
  Clock,
  Context,
  DefaultServices,
  Duration,
  Effect,
  type Fiber,
  FiberRef,
  HashSet,
  Logger,
  LogLevel,
  Option,
  Random,
  Runtime,
  type Scheduler
} from "effect"
import { Dice } from "./dice.ts"
import type { Scenario } from "./scenario.ts"

export interface Violation {
  readonly rule: string
  readonly detail: string
}

interface Timer {
  readonly at: number
  readonly fire: () => void
}

/** What the engine's clock shows when a simulation begins. */
export const EPOCH = Date.UTC(2030, 0, 1)

/** More tasks than this with no time passing is a busy loop. */
const MAX_TASKS_AT_ONE_TIME = 300_000

/** How the tasks of processes are ordered, which is all that the world itself reads of a scenario. */
export type Scheduling = Pick<Scenario, "demotion" | "disorder" | "timeSlice">

export class World<S extends Scheduling = Scenario> {
  /** Since the simulation began. */
  now = 0
  violation: Violation | undefined
  readonly trace: Array<string> = []
  /** How often each thing of interest happened, to show that seeds reach it. */
  readonly counts = new Map<string, number>()
  readonly dice: Dice
  readonly processes: Array<Process> = []
  /** The latest first. */
  private readonly timers: Array<Timer> = []

  constructor(readonly seed: number, readonly scenario: S) {
    this.dice = new Dice(seed, 1)
  }

  note(who: string, what: string): void {
    this.trace.push(`${this.now} ${who}: ${what}`)
  }

  count(event: string): void {
    this.counts.set(event, (this.counts.get(event) ?? 0) + 1)
  }

  /** The first violation ends the simulation. */
  violate(rule: string, detail: string): void {
    if (this.violation) return
    this.violation = { rule, detail }
    this.note("VIOLATION", `${rule}: ${detail}`)
  }

  /** Gives the function that cancels it. */
  after(millis: number, fire: () => void): () => void {
    const { timers } = this
    const timer = { at: this.now + millis, fire }
    timers.splice(timers.findLastIndex(({ at }) => at > timer.at) + 1, 0, timer)
    return () => {
      const index = timers.lastIndexOf(timer)
      if (index >= 0) timers.splice(index, 1)
    }
  }

  /** Runs for at most `millis`, and says whether `isDone` came true with no rule broken. */
  run(millis: number, isDone: () => boolean = () => false): boolean {
    const { timers } = this
    const end = this.now + millis
    for (this.drain(); !this.violation; this.drain()) {
      if (isDone()) return true
      this.now = Math.min(end, timers.at(-1)?.at ?? end)
      if (timers.at(-1)?.at !== this.now) break
      while (timers.at(-1)?.at === this.now) timers.pop()!.fire()
    }
    return false
  }

  /** The first process that is ready runs. Now and then it goes to the back, and waits while others do a great deal. */
  private drain(): void {
    const { processes, dice, scenario } = this
    for (let tasks = 0; !this.violation; tasks++) {
      const index = processes.findIndex((process) => process.isReady)
      const process = processes[index]
      if (!process) return
      if (tasks > MAX_TASKS_AT_ONE_TIME) return this.violate("nothing spins", `${process.name} is in a busy loop`)
      if (dice.chance(scenario.demotion ?? 0.5)) processes.push(...processes.splice(index, 1))
      process.runTask()
    }
  }
}

/** An operating system process, with an Effect runtime of its own. */
export class Process implements Scheduler.Scheduler {
  isDead = false
  /** Every fiber that has run in it. */
  readonly fibers = new Set<Fiber.RuntimeFiber<unknown, unknown>>()
  onLog: (level: string, message: string, cause: Cause.Cause<unknown>) => void = () => {}
  private isPaused = false
  private pauseWhenIdle: number | undefined
  private tasks: Array<() => void> = []
  private lastFiber: unknown
  private runtime: Runtime.Runtime<never> | undefined

  constructor(readonly world: World<Scheduling>, readonly name: string) {
    world.processes.push(this)
  }

  get isReady(): boolean {
    return this.tasks.length > 0 && !this.isPaused
  }

  scheduleTask(task: () => void): void {
    if (!this.isDead) this.tasks.push(task)
  }

  shouldYield(fiber: Fiber.RuntimeFiber<unknown, unknown>): number | false {
    if (fiber !== this.lastFiber) this.fibers.add(this.lastFiber = fiber)
    return fiber.currentOpCount > (this.world.scenario.timeSlice ?? 2048) ? 0 : false
  }

  runTask(): void {
    const { tasks, world: { dice, scenario } } = this
    const task = dice.chance(scenario.disorder) ? tasks.splice(dice.below(tasks.length), 1)[0] : tasks.shift()
    try {
      task!()
    } catch (error) {
      // Outside a simulation this would end the process.
      this.world.violate("the engine has no defect", `${this.name} threw ${(error as Error).stack}`)
    }
    this.pauseIfIdle()
  }

  /** Gives the function that cancels it. */
  after(millis: number, task: () => void): () => void {
    if (millis > 0) return this.world.after(millis, () => this.scheduleTask(task))
    this.scheduleTask(task)
    return () => {}
  }

  /** Passes time without any `Clock`, as a promise does. */
  delay(millis: number): Effect.Effect<void> {
    return Effect.async((resume) => Effect.sync(this.after(millis, () => resume(Effect.void))))
  }

  fork<A, E>(effect: Effect.Effect<A, E>): Fiber.RuntimeFiber<A, E> {
    return Runtime.runFork(this.runtime ??= this.makeRuntime(), effect, { immediate: false })
  }

  /** No finalizer runs. */
  kill(): void {
    this.isDead = true
    this.tasks = []
    this.world.processes.splice(this.world.processes.indexOf(this), 1)
  }

  /**
   * It stops once it has nothing to do. A process that stopped between looking at its lease and starting a step would
   * start that step late, which no lease can prevent, and allowing for that would hide every other late start.
   */
  pause(millis: number): void {
    if (this.isPaused) return
    this.pauseWhenIdle = millis
    this.pauseIfIdle()
  }

  private pauseIfIdle(): void {
    if (this.pauseWhenIdle === undefined || this.tasks.length > 0) return
    this.isPaused = true
    this.world.after(this.pauseWhenIdle, () => {
      this.world.note(this.name, "goes on")
      this.isPaused = false
    })
    this.pauseWhenIdle = undefined
  }

  private makeRuntime(): Runtime.Runtime<never> {
    const { world } = this
    const millis = () => EPOCH + world.now
    const nanos = () => BigInt(millis()) * 1_000_000n
    const clock: Clock.Clock = {
      [Clock.ClockTypeId]: Clock.ClockTypeId,
      unsafeCurrentTimeMillis: millis,
      unsafeCurrentTimeNanos: nanos,
      currentTimeMillis: Effect.sync(millis),
      currentTimeNanos: Effect.sync(nanos),
      sleep: (duration) => this.delay(Math.ceil(Duration.toMillis(duration)))
    }
    const services = DefaultServices.liveServices.pipe(
      Context.add(Clock.Clock, clock),
      Context.add(Random.Random, Random.make(world.dice.below(2 ** 31)))
    )
    const logger = Logger.make(({ logLevel, message, cause }) => this.onLog(logLevel.label, String(message), cause))
    return Runtime.defaultRuntime.pipe(
      Runtime.setFiberRef(FiberRef.currentScheduler, this as Scheduler.Scheduler),
      Runtime.setFiberRef(DefaultServices.currentServices, services),
      Runtime.setFiberRef(FiberRef.unhandledErrorLogLevel, Option.some(LogLevel.Error)),
      Runtime.setFiberRef(FiberRef.currentLoggers, HashSet.make(logger))
    )
  }
}
