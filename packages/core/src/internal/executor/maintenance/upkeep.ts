import * as Effect from "effect/Effect"
import type { Operation } from "../../../Storage.ts"
import type { Commit } from "../../commit/group.ts"
import type { Engine } from "../../engine/engine.ts"
import { labels, queueDepth } from "../../engine/metrics.ts"
import { warnOfUnserved } from "../../engine/presence.ts"
import { parseLane } from "../../state/lane.ts"
import { recordKey } from "../../state/records.ts"
import { type FinalStatus, PARKED } from "../../state/run.ts"
import { recordActivity } from "../../transitions/activity.ts"
import { recover } from "../../transitions/lease.ts"
import { Notifier } from "../../util/background.ts"

const INTERVAL = 10_000

/**
 * What an executor looks after every ten seconds: its counts for the dashboard, runs that nobody can run, and runs
 * that nobody holds. It has no timer, and goes by the storage's ticks and the executor's own commits.
 */
export class Upkeep {
  private finished: Partial<Record<FinalStatus, number>> = {}
  private lastAt = -Infinity
  private readonly deepQueues = new Set<string>()
  private readonly notifier = new Notifier()

  constructor(private readonly engine: Engine) {}

  readonly tick = (): void => {
    if (this.engine.now() >= this.lastAt + INTERVAL) this.notifier.notify()
  }

  readonly committed = ({ workspace }: Commit): void => {
    for (const { before, after } of workspace.runs.changed) {
      if (!after?.outcome || before?.outcome) continue
      const status = after.status as FinalStatus
      this.finished[status] = (this.finished[status] ?? 0) + 1
    }
    if (workspace.runs.changed.length > 0) this.tick()
  }

  /** Stores how many runs have finished since the last time, and how many are queued. */
  readonly report: Operation<void> = Effect.gen(this, function*() {
    const { engine, deepQueues } = this
    const counts = yield* engine.storage.counts(["QUEUED"])
    for (const queue of deepQueues) queueDepth.unsafeUpdate(0, labels({ queue }))
    for (const { queue, count } of counts) {
      deepQueues.add(queue)
      queueDepth.unsafeUpdate(count, labels({ queue }))
    }
    const { finished } = this
    const queued = counts.reduce((sum, { count }) => sum + count, 0)
    if (queued === 0 && Object.keys(finished).length === 0) return
    this.finished = {}
    yield* engine.commit(recordActivity(engine.id, engine.now(), finished, queued))
  })

  readonly round: Operation<void> = Effect.gen(this, function*() {
    yield* this.notifier.wait
    if (this.engine.now() < this.lastAt + INTERVAL) return
    this.lastAt = this.engine.now()
    yield* this.recoverOrphans
    const lanes = (yield* this.engine.storage.lanes()).map(({ lane }) => parseLane(lane))
    yield* warnOfUnserved(this.engine, lanes.filter(({ divergence }) => divergence === undefined))
    yield* this.report
  })

  /** A stalled executor's claim can commit just after its lease was recovered. Those runs have no lease to run out. */
  private readonly recoverOrphans: Operation<void> = Effect.gen(this, function*() {
    const { engine } = this
    const holders = new Set((yield* engine.storage.slots()).map(({ holder }) => holder))
    const others = [...holders].filter((holder) => holder !== PARKED && holder !== engine.id)
    if (others.length === 0) return
    const { records } = yield* engine.storage.get({ records: others.map((id) => recordKey("executor", id)) })
    yield* engine.commitAll(others.filter((id) => !records.some((lease) => lease.id === id)).map(recover))
  })
}
