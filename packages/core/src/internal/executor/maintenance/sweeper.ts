import * as Effect from "effect/Effect"
import type { Operation } from "../../../Storage.ts"
import type { StorageError } from "../../../StorageError.ts"
import type { Engine } from "../../engine/engine.ts"
import { liveExecutors } from "../../engine/presence.ts"
import { type DueItem, itemsOf } from "../../transitions/due.ts"
import type { Fleet } from "../../transitions/schedules.ts"
import { Alarm } from "../../util/background.ts"
import type { Lease } from "../lease.ts"
import type { RunPool } from "../pool.ts"

const DUE_AT_ONCE = 500
/** Twice the longest backoff, and some. */
const AFTER_OUTAGE = 6000
/** How long a sweep waits for the one before it, in which something may be stuck behind a lock. */
const PATIENCE = 1000
const RETRY = { first: 1000, longest: 300_000 }

/** Why an item that is due is passed over for now. `until` is `Infinity` while its commit is under way. */
interface Postponement {
  readonly until: number
  readonly failures: number
}

/**
 * Sleeps until the next thing is due, whatever it is: a timer, a delay, a timeout, a tick or a lease. One that fails,
 * or is stuck, is postponed, and holds up no other.
 */
export class Sweeper {
  readonly alarm: Alarm
  private readonly startedAt: number
  private readonly postponed = new Map<string, Postponement>()
  private readonly complaints: Array<string> = []
  private lastSweep = { at: -Infinity, unfinished: 0 }

  constructor(private readonly engine: Engine, private readonly pool: RunPool, private readonly lease: Lease) {
    this.startedAt = engine.now()
    this.alarm = new Alarm(engine.clock)
    this.alarm.set(0)
  }

  readonly round: Operation<void> = Effect.gen(this, function*() {
    const { engine, alarm } = this
    yield* alarm.wait
    for (const complaint of this.complaints.splice(0)) yield* Effect.logError(complaint)
    const { at, unfinished } = this.lastSweep
    if (unfinished > 0 && engine.now() < at + PATIENCE) return alarm.set(at + PATIENCE)

    const due = yield* engine.storage.due(engine.now(), DUE_AT_ONCE + this.postponed.size)
    // This executor's own lease is due if the process has been stalled. It is alive, so it renews it.
    if (this.pool.held.size > 0 && due.records.some(({ kind, id }) => kind === "executor" && id === engine.id)) {
      yield* this.lease.renew
    }
    const fleet: Fleet = {
      executors: due.records.some(({ kind }) => kind === "schedule")
        ? [engine.abilities!, ...yield* liveExecutors(engine)]
        : [],
      knownSince: Math.max(this.startedAt, engine.committer.outageAt)
    }
    const ready = this.readyAmong(itemsOf(due, fleet))
    // A token's timeout ends the timers before it, so timers wait for the next sweep, and all keep their order.
    const hasTokens = ready.some(({ kind }) => kind === "token")
    this.submit(ready.filter(({ kind }) => kind !== "timer" || !hasTokens))
    alarm.set(due.next ?? Infinity)
  }).pipe(Effect.tapErrorCause(() =>
    Effect.sync(() => {
      this.engine.committer.outageAt = this.engine.now()
      this.alarm.set(0)
    })
  ))

  /** Leaves out the items that have to wait, and sets the alarm for them. */
  private readyAmong(items: ReadonlyArray<DueItem>): Array<DueItem> {
    const { engine, postponed } = this
    const names = new Set(items.map(({ name }) => name))
    for (const [name, { until }] of postponed) if (until < Infinity && !names.has(name)) postponed.delete(name)
    // An outage ends every lease. The other executors get time to notice that it is over, before their runs are taken.
    const quietUntil = engine.committer.outageAt + AFTER_OUTAGE
    return items.filter(({ kind, name }) => {
      const until = Math.max(postponed.get(name)?.until ?? -Infinity, kind === "executor" ? quietUntil : -Infinity)
      if (until <= engine.now()) return true
      this.alarm.set(until)
      return false
    })
  }

  /** Each item is a command of its own, which the committer fails alone if the storage refuses it. */
  private submit(items: ReadonlyArray<DueItem>): void {
    const { engine, postponed } = this
    const sweep = this.lastSweep = { at: engine.now(), unfinished: items.length }
    for (const { name, transition } of items) {
      const failures = postponed.get(name)?.failures ?? 0
      const finish = (postponement: Postponement | undefined): void => {
        if (postponement) postponed.set(name, postponement)
        else postponed.delete(name)
        if (--sweep.unfinished === 0 || sweep !== this.lastSweep) this.alarm.set(0)
      }
      postponed.set(name, { until: Infinity, failures })
      engine.committer.submit({
        transition,
        deadline: sweep.at + engine.settings.storageTimeout,
        done: (until) => finish(typeof until === "number" ? { until, failures: 0 } : undefined),
        failed: (error) => finish(error.reason === "rejected" ? this.afterRefusal(name, failures, error) : undefined)
      })
    }
  }

  private afterRefusal(name: string, failures: number, { message }: StorageError): Postponement {
    if (failures === 0) this.complaints.push(`Perdure cannot act on ${name}, and will keep trying. ${message}`)
    return { until: this.engine.now() + Math.min(RETRY.first * 2 ** failures, RETRY.longest), failures: failures + 1 }
  }
}
