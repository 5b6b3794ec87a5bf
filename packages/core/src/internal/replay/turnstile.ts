import * as Effect from "effect/Effect"
import { waitForEngine } from "../runtime/fiber.ts"
import type { Slot } from "./journal.ts"

/** What a fiber that asked for an operation is told: take its result, start it, or stop because the run is leaving. */
export type Turn = "deliver" | "start" | "closed"

type Resume = (turn: Effect.Effect<Turn>) => void

const turns = {
  deliver: Effect.succeed<Turn>("deliver"),
  start: Effect.succeed<Turn>("start"),
  closed: Effect.succeed<Turn>("closed")
}

const SLEEP_STEP = 2 ** -20

const isLater = (a: Slot, b: Slot): boolean =>
  a.order > b.order || (a.order === b.order && a.ending!.seq > b.ending!.seq)

/**
 * Where a run's fibers wait for their durable operations. The session lets them through when the run is idle:
 * results one at a time in the order in which they first arrived, and new operations only when no result is left.
 * That order is what makes a replay take the path that the first execution took.
 */
export class Turnstile {
  /** Operations that are under way, and have a fiber waiting for them. */
  readonly pending = new Set<Slot>()
  private readonly fibers = new Map<Slot, Resume>()
  /** Operations with a result, the latest first. */
  private readonly ready: Array<Slot> = []
  private readonly starting = new Set<Slot>()
  /** Operations that lost a race or a timeout on an earlier execution. They wait to lose it again. */
  readonly blocked = new Set<Slot>()
  private isClosed = false
  #delivered = 0
  #lastResult: Slot | undefined
  private lastSleep = 0

  constructor(private readonly nudge: () => void, private readonly onDropped: (slot: Slot) => void) {}

  /** The highest order of a result that has been delivered. */
  get delivered(): number {
    return this.#delivered
  }

  /** The result that the run's fibers are acting on, until they are next idle. */
  get lastResult(): Slot | undefined {
    return this.#lastResult
  }

  get hasResults(): boolean {
    return this.ready.length > 0
  }

  /** The operation whose result is next. */
  get next(): Slot | undefined {
    return this.ready.at(-1)
  }

  get hasStarts(): boolean {
    return this.starting.size > 0
  }

  /**
   * `isStarted` says that the caller has started it, though the journal may not show that yet. A caller that is
   * interrupted must `drop` the slot.
   */
  enter(slot: Slot, isStarted: boolean): Effect.Effect<Turn> {
    return waitForEngine<Turn>((resume) => {
      if (this.isClosed) return resume(turns.closed)
      this.fibers.set(slot, resume)
      if (slot.cutBy && !slot.cutBy.isDelivered) this.blocked.add(slot)
      else this.admit(slot, isStarted)
      this.nudge()
    })
  }

  /** The run is idle. Operations that are still waited for, though what once cut them off has been delivered, come in. */
  becameIdle(): void {
    this.#lastResult = undefined
    for (const slot of this.blocked) {
      if (slot.cutBy && !slot.cutBy.isDelivered) continue
      this.blocked.delete(slot)
      this.admit(slot, false)
    }
  }

  /** The journal has more to say of this operation. */
  update(slot: Slot): void {
    if (!slot.ending && !slot.needsStart) return
    if (this.pending.delete(slot) || (slot.ending && this.starting.delete(slot))) {
      if (slot.ending) this.insert(slot)
      else this.starting.add(slot)
    }
  }

  deliverNext(): Slot | undefined {
    const slot = this.ready.pop()
    if (!slot) return undefined
    slot.isDelivered = true
    this.#lastResult = slot
    this.#delivered = Math.max(this.#delivered, slot.order)
    this.resume(slot, "deliver")
    return slot
  }

  /** The place in the order of a plain sleep that has just ended. Format 1 does not order sleeps among themselves. */
  orderOfSleep(hasPositions: boolean): number {
    const whole = Math.floor(this.#delivered)
    if (!hasPositions) return whole
    return this.lastSleep = Math.min(Math.max(this.#delivered, this.lastSleep) + SLEEP_STEP, whole + 1 - SLEEP_STEP)
  }

  /** Says whether any started. */
  startAll(mayStart: (slot: Slot) => boolean): boolean {
    const slots = [...this.starting].filter(mayStart)
    for (const slot of slots) {
      this.starting.delete(slot)
      this.resume(slot, "start")
    }
    return slots.length > 0
  }

  /** Turns away every fiber, now and later. Interruption does not reach those that wait inside a finalizer. */
  close(): void {
    this.isClosed = true
    for (const slot of this.fibers.keys()) this.resume(slot, "closed")
    this.ready.length = 0
    this.starting.clear()
    this.pending.clear()
    this.blocked.clear()
  }

  private resume(slot: Slot, turn: Turn): void {
    const resume = this.fibers.get(slot)!
    this.fibers.delete(slot)
    resume(turns[turn])
  }

  /** Nobody waits for this operation any more. */
  drop(slot: Slot): void {
    if (!this.fibers.delete(slot)) return
    if (this.pending.delete(slot) || this.blocked.delete(slot)) this.onDropped(slot)
    else if (!this.starting.delete(slot)) this.ready.splice(this.ready.lastIndexOf(slot), 1)
  }

  private admit(slot: Slot, isStarted: boolean): void {
    if (slot.ending) this.insert(slot)
    else if (slot.needsStart && !isStarted) this.starting.add(slot)
    else this.pending.add(slot)
  }

  private insert(slot: Slot): void {
    let [low, high] = [0, this.ready.length]
    while (low < high) {
      const middle = (low + high) >>> 1
      if (isLater(this.ready[middle]!, slot)) low = middle + 1
      else high = middle
    }
    this.ready.splice(low, 0, slot)
  }
}
