import * as Effect from "effect/Effect"
import type { Operation, Transaction } from "../../Storage.ts"
import { absorb } from "../commit/load.ts"
import type { Engine } from "../engine/engine.ts"
import { type KeyOf, recordKey, type RecordOf } from "../state/records.ts"
import { putLease } from "../transitions/lease.ts"
import { Transition } from "../transitions/transition.ts"
import type { Workspace } from "../transitions/workspace.ts"
import { Alarm } from "../util/background.ts"
import type { RunPool } from "./pool.ts"
import type { Settings } from "./settings.ts"

/** An idle executor's lease only shows that it is there. It is renewed on the storage's ticks, so it cannot be short. */
const IDLE_LEASE = 30_000
const FORMAT = 2

/**
 * Keeps the executor's lease. While it holds runs, a timer renews it each third of its length. While it holds none,
 * no timer runs, so a test clock can skip a month without a heartbeat for every ten seconds of it.
 */
export class Lease {
  private readonly key: KeyOf<"executor">
  private readonly startedAt: number
  private readonly heartbeat: Alarm
  private endsAt = -Infinity
  private renewAt = -Infinity
  private coversRuns = false

  constructor(private readonly engine: Engine, private readonly settings: Settings, private readonly pool: RunPool) {
    this.key = recordKey("executor", engine.id)
    this.startedAt = engine.now()
    this.heartbeat = new Alarm(engine.clock)
  }

  readonly isValid = (): boolean => this.engine.now() < this.endsAt

  /** On the storage's tick. */
  tick(): void {
    if (this.engine.now() >= this.renewAt) this.heartbeat.set(0)
  }

  readonly renew: Operation<void> = Effect.suspend(() => {
    const coversRuns = this.pool.held.size > 0
    // The effect of a renewal must come before that of the claim which follows it in the same commit.
    return Effect.async((resume) =>
      this.engine.committer.submit<() => void>({
        transition: new Transition<() => void>(
          { records: [this.key] },
          (workspace) => this.put(workspace, coversRuns || this.pool.held.size > 0)
        ),
        deadline: this.endsAt === -Infinity ? this.engine.now() + this.engine.settings.storageTimeout : Infinity,
        isUrgent: true,
        done: (renewed) => resume(Effect.succeed(renewed())),
        failed: (error) => resume(Effect.fail(error))
      })
    )
  })

  readonly round: Operation<void> = Effect.gen(this, function*() {
    yield* this.heartbeat.wait
    if (this.engine.now() < this.renewAt) return this.arm()
    yield* Effect.tapError(this.renew, () => Effect.sync(() => this.heartbeat.set(0)))
  })

  /** Sees that the lease covers a claim, within the claim's transaction. Gives what to do if that commits. */
  cover(transaction: Transaction, workspace: Workspace): Operation<() => void> {
    const wasTouched = workspace.records.has(`executor:${this.key.id}`)
    if (this.coversRuns && workspace.now < this.renewAt && !wasTouched) return Effect.succeed(() => this.arm())
    const keys = { records: [this.key] }
    return Effect.map(transaction.lock(keys, false), (rows) => {
      absorb(workspace, keys, rows)
      return this.put(workspace, true)
    })
  }

  private arm(): void {
    if (this.coversRuns) this.heartbeat.set(this.renewAt)
  }

  private put(workspace: Workspace, coversRuns: boolean): () => void {
    const { engine, settings, pool } = this
    const { now } = workspace
    const length = coversRuns ? settings.lease : Math.max(settings.lease, IDLE_LEASE)
    const record: RecordOf<"executor"> = {
      ...this.key,
      ...engine.abilities!,
      format: FORMAT,
      name: settings.name,
      concurrency: settings.concurrency,
      startedAt: this.startedAt,
      seenAt: now,
      inProcess: !engine.storage.shared || undefined,
      dueAt: length === Infinity ? undefined : now + length
    }
    const existed = putLease(workspace, record)
    return () => {
      this.endsAt = now + length
      this.renewAt = now + Math.floor(length / 3)
      this.coversRuns = coversRuns
      this.arm()
      for (const session of [...pool.held.values()]) {
        if (existed) session.nudge()
        else pool.lost(session)
      }
    }
  }
}
