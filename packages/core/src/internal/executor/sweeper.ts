import * as Effect from "effect/Effect"
import type { Operation } from "../../Storage.ts"
import type { Engine } from "../client/engine.ts"
import { whenDue } from "../transitions/due.ts"
import { Alarm } from "../util/background.ts"
import type { Lease } from "./lease.ts"
import type { Roster } from "./roster.ts"

const DUE_AT_ONCE = 500
/** Twice the longest backoff, and some. */
const AFTER_OUTAGE = 6000

/** Sleeps until the next thing is due, whatever it is: a timer, a delay, a timeout, a tick or a lease. */
export class Sweeper {
  readonly alarm: Alarm

  constructor(private readonly engine: Engine, private readonly roster: Roster, private readonly lease: Lease) {
    this.alarm = new Alarm(engine.clock)
    this.alarm.set(0)
  }

  readonly round: Operation<void> = Effect.gen(this, function*() {
    const { engine, alarm } = this
    yield* alarm.wait
    const due = yield* engine.storage.due(engine.now(), DUE_AT_ONCE)
    // This executor's own lease is due if the process has been stalled. It is alive, so it renews it.
    if (this.roster.held.size > 0 && due.records.some(({ kind, id }) => kind === "executor" && id === engine.id)) {
      yield* this.lease.renew
    }
    // An outage ends every lease. The other executors get time to notice that it is over, before their runs are taken.
    const quietUntil = engine.committer.outageAt + AFTER_OUTAGE
    const records = due.records.filter(({ kind }) => kind !== "executor" || engine.now() >= quietUntil)
    if (records.length < due.records.length) alarm.set(quietUntil)
    const transitions = whenDue({ ...due, records })
    yield* engine.commitAll(transitions)
    alarm.set(transitions.length > 0 ? 0 : due.next ?? Infinity)
  }).pipe(Effect.tapErrorCause(() =>
    Effect.sync(() => {
      this.engine.committer.outageAt = this.engine.now()
      this.alarm.set(0)
    })
  ))
}
