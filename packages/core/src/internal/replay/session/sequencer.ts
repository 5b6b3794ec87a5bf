import * as Effect from "effect/Effect"
import { waitForEngine } from "../../runtime/fiber.ts"
import type { OperationState } from "../journal.ts"

/** What a fiber that asked for an operation is told: take its result, start it, or stop because the run is leaving. */
export type Turn = "deliver" | "start" | "closed"

type Resume = (turn: Effect.Effect<Turn>) => void

const turns = {
  deliver: Effect.succeed<Turn>("deliver"),
  start: Effect.succeed<Turn>("start"),
  closed: Effect.succeed<Turn>("closed")
}

const SLEEP_STEP = 2 ** -20

const isLater = (a: OperationState, b: OperationState): boolean =>
  a.order > b.order || (a.order === b.order && a.ending!.seq > b.ending!.seq)

/**
 * Where a run's fibers wait for their durable operations. The session lets them through when the run is idle:
 * results one at a time in the order in which they first arrived, and new operations only when no result is left.
 * That order is what makes a replay take the path that the first execution took.
 */
export class Sequencer {
  /** Operations that are under way, and have a fiber waiting for them. */
  readonly pending = new Set<OperationState>()
  private readonly fibers = new Map<OperationState, Resume>()
  /** Operations with a result, the latest first. */
  private readonly ready: Array<OperationState> = []
  private readonly starting = new Set<OperationState>()
  /** Operations that lost a race or a timeout on an earlier execution. They wait to lose it again. */
  readonly blocked = new Set<OperationState>()
  private isClosed = false
  #delivered = 0
  #lastResult: OperationState | undefined
  private lastSleep = 0

  constructor(private readonly nudge: () => void, private readonly onDropped: (operation: OperationState) => void) {}

  /** The highest order of a result that has been delivered. */
  get delivered(): number {
    return this.#delivered
  }

  /** The result that the run's fibers are acting on, until they are next idle. */
  get lastResult(): OperationState | undefined {
    return this.#lastResult
  }

  get hasResults(): boolean {
    return this.ready.length > 0
  }

  /** The operation whose result is next. */
  get next(): OperationState | undefined {
    return this.ready.at(-1)
  }

  /** Those that a fiber waits for. */
  get awaited(): ReadonlyMap<OperationState, unknown> {
    return this.fibers
  }

  get hasStarts(): boolean {
    return this.starting.size > 0
  }

  /**
   * `isStarted` says that the caller has started it, though the journal may not show that yet. A caller that is
   * interrupted must `drop` the operation.
   */
  enter(operation: OperationState, isStarted: boolean): Effect.Effect<Turn> {
    return waitForEngine<Turn>((resume) => {
      if (this.isClosed) return resume(turns.closed)
      this.fibers.set(operation, resume)
      if (operation.cutBy && !operation.cutBy.isDelivered) this.blocked.add(operation)
      else this.admit(operation, isStarted)
      this.nudge()
    })
  }

  /** The run is idle. Operations that are still waited for, though what once cut them off has been delivered, come in. */
  becameIdle(): void {
    this.#lastResult = undefined
    for (const operation of this.blocked) {
      if (operation.cutBy && !operation.cutBy.isDelivered) continue
      this.blocked.delete(operation)
      this.admit(operation, false)
    }
  }

  /** The journal has more to say of this operation. */
  update(operation: OperationState): void {
    if (!operation.ending && !operation.needsStart) return
    if (this.pending.delete(operation) || (operation.ending && this.starting.delete(operation))) {
      if (operation.ending) this.insert(operation)
      else this.starting.add(operation)
    }
  }

  deliverNext(): OperationState | undefined {
    const operation = this.ready.pop()
    if (!operation) return undefined
    operation.isDelivered = true
    this.#lastResult = operation
    this.#delivered = Math.max(this.#delivered, operation.order)
    this.resume(operation, "deliver")
    return operation
  }

  /** The place in the order of a plain sleep that has just ended. Format 1 does not order sleeps among themselves. */
  orderOfSleep(hasPositions: boolean): number {
    const whole = Math.floor(this.#delivered)
    if (!hasPositions) return whole
    return this.lastSleep = Math.min(Math.max(this.#delivered, this.lastSleep) + SLEEP_STEP, whole + 1 - SLEEP_STEP)
  }

  /** Says whether any started. */
  startAll(mayStart: (operation: OperationState) => boolean): boolean {
    const operations = [...this.starting].filter(mayStart)
    for (const operation of operations) {
      this.starting.delete(operation)
      this.resume(operation, "start")
    }
    return operations.length > 0
  }

  /** Turns away every fiber, now and later. Interruption does not reach those that wait inside a finalizer. */
  close(): void {
    this.isClosed = true
    if (this.fibers.size === 0) return
    for (const operation of this.fibers.keys()) this.resume(operation, "closed")
    this.ready.length = 0
    this.starting.clear()
    this.pending.clear()
    this.blocked.clear()
  }

  private resume(operation: OperationState, turn: Turn): void {
    const resume = this.fibers.get(operation)!
    this.fibers.delete(operation)
    resume(turns[turn])
  }

  /** Nobody waits for this operation any more. */
  drop(operation: OperationState): void {
    if (!this.fibers.delete(operation)) return
    if (this.pending.delete(operation) || this.blocked.delete(operation)) this.onDropped(operation)
    else if (!this.starting.delete(operation)) this.ready.splice(this.ready.lastIndexOf(operation), 1)
  }

  private admit(operation: OperationState, isStarted: boolean): void {
    if (operation.ending) this.insert(operation)
    else if (operation.needsStart && !isStarted) this.starting.add(operation)
    else this.pending.add(operation)
  }

  private insert(operation: OperationState): void {
    let [low, high] = [0, this.ready.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if (isLater(this.ready[middle]!, operation)) low = middle + 1
      else high = middle
    }
    this.ready.splice(low, 0, operation)
  }
}
