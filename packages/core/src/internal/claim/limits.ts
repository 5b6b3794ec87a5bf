import type { RecordKey, SlotCount } from "../../Storage.ts"
import type { Lane } from "../state/lane.ts"
import { GLOBAL_LIMIT, type RecordFields, type RecordOf } from "../state/records.ts"
import { PARKED, type RunState } from "../state/run.ts"
import type { Workspace } from "../transitions/workspace.ts"
import { rateKey, RateWindow } from "./rate.ts"

type Queue = RecordOf<"queue">
type Holding = Pick<RunState, "queue" | "key" | "holder">

export const concurrencyOf = (queue: Queue | undefined): number | undefined =>
  queue?.override ?? queue?.concurrencyLimit

export const hasLimit = (queue: Queue | undefined): boolean =>
  concurrencyOf(queue) !== undefined || queue?.rateLimit !== undefined

class Tally extends Map<string, number> {
  of(name: string): number {
    return this.get(name) ?? 0
  }

  add(name: string, count: number): void {
    this.set(name, this.of(name) + count)
  }
}

const slotName = (queue: string, key: string): string => `${queue}\t${key}`

/**
 * How much room each limit has, during one claim. Usage is counted from the runs that hold slots, and is not stored
 * apart from them, so no way of leaving a run can leak a slot.
 */
export class Limits {
  /** The earliest time at which a rate limit that was in the way has room again. */
  reopensAt = Infinity
  /** Whether parked runs hold every slot that some run was waiting for, which may be a deadlock. */
  readonly stalled = new Map<string, Pick<RunState, "queue" | "key">>()
  private readonly slots = new Tally()
  private readonly parked = new Tally()
  private readonly executing = new Tally()
  private readonly windows = new Map<string, RateWindow>()

  constructor(
    private readonly workspace: Workspace,
    readonly queues: ReadonlyMap<string, Queue>,
    private readonly global: RecordFields["limit"] | undefined,
    /** How many runs may be claimed in all. */
    public room: number,
    private suspectRoom: number
  ) {}

  /** The records of the limits that a claim has to count slots for. */
  get limited(): Array<RecordKey> {
    const queues = [...this.queues.values()].filter((queue) => hasLimit(queue) && !queue.paused)
    return this.global ? [GLOBAL_LIMIT, ...queues] : queues
  }

  /** The queues whose room depends on their own limits and on no other. */
  get limitedAlone(): Array<string> {
    return this.global ? [] : [...this.queues.values()].filter(hasLimit).map(({ name }) => name)
  }

  /** Takes in the slots that are stored, and what this transaction has done to them. */
  count(stored: ReadonlyArray<SlotCount>): void {
    for (const slot of stored) this.occupy(slot, slot.count)
    for (const { before, after } of this.workspace.runs.changed) {
      if (before) this.occupy(before, -1)
      if (after) this.occupy(after, 1)
    }
    if (!this.global) return
    const total = [...this.executing.values()].reduce((sum, count) => sum + count, 0)
    this.room = Math.min(this.room, Math.floor(this.global.base * this.global.burstFactor) - total)
  }

  applies(queue: string): boolean {
    return this.global !== undefined || hasLimit(this.queues.get(queue))
  }

  /** How many runs of this lane could start now, whatever their keys. */
  roomForLane({ queue, mode }: Lane): number {
    let room = mode === "suspect" ? Math.min(this.room, this.suspectRoom) : this.room
    if (this.global) room = Math.min(room, this.global.base - this.executing.of(queue))
    const settings = this.queues.get(queue)
    if (concurrencyOf(settings) === 0 && mode !== "holding") return 0
    return mode === "start" && settings?.rateLimit?.per === "queue" ? this.withinRate(room, queue, "") : room
  }

  /** How many runs of this lane and key could start now. The window of its rate limit must have been read. */
  roomFor(lane: Lane, key: string): number {
    const { queue, mode } = lane
    let room = this.roomForLane(lane)
    const settings = this.queues.get(queue)
    const limit = concurrencyOf(settings)
    if (limit !== undefined && mode !== "holding") {
      const slot = slotName(queue, key)
      room = Math.min(room, limit - this.slots.of(slot))
      if (this.parked.of(slot) >= limit) this.stalled.set(slot, { queue, key })
    }
    return mode === "start" && settings?.rateLimit?.per === "key" ? this.withinRate(room, queue, key) : room
  }

  take({ queue, mode }: Lane, key: string): void {
    this.room--
    if (mode === "suspect") this.suspectRoom--
    if (!this.applies(queue)) return
    this.executing.add(queue, 1)
    if (mode === "holding") this.parked.add(slotName(queue, key), -1)
    else this.slots.add(slotName(queue, key), 1)
    if (mode === "start") this.window(queue, key)?.take()
  }

  private withinRate(room: number, queue: string, key: string): number {
    const window = this.window(queue, key)!
    if (window.room <= room) this.reopensAt = Math.min(this.reopensAt, window.reopensAt)
    return Math.min(room, window.room)
  }

  private occupy({ queue, key, holder }: Holding, count: number): void {
    if (holder === undefined) return
    this.slots.add(slotName(queue, key), count)
    if (holder === PARKED) this.parked.add(slotName(queue, key), count)
    else this.executing.add(queue, count)
  }

  private window(queue: string, key: string): RateWindow | undefined {
    const rate = this.queues.get(queue)?.rateLimit
    if (!rate) return undefined
    const record = rateKey(queue, key, rate)
    if (!this.windows.has(record.id)) this.windows.set(record.id, new RateWindow(this.workspace, record, rate))
    return this.windows.get(record.id)
  }
}
