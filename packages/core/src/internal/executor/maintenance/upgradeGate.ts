import * as Effect from "effect/Effect"
import type { Operation } from "../../../Storage.ts"
import type { Engine } from "../../engine/engine.ts"
import { Notifier } from "../../util/background.ts"

/**
 * An executor of format 1 checks the format only when it opens the storage, and would misread what later ones record.
 * So no run is claimed until the last such lease is gone. The SQL storages refuse a new one.
 */
export class UpgradeGate {
  private isComplete = false
  private readonly changed = new Notifier()

  constructor(private readonly engine: Engine, private readonly onComplete: () => void) {}

  /** Call this when a lease may have ended. */
  readonly recheck = (): void => {
    if (!this.isComplete) this.changed.notify()
  }

  readonly begin: Operation<void> = Effect.flatMap(
    Effect.suspend(() => this.older()),
    (older) =>
      older.length === 0 ? Effect.sync(this.onComplete) : Effect.logWarning(
        `This executor claims no runs until those of an earlier Perdure have stopped: ${older.join(", ")}.`
      )
  )

  readonly round: Operation<void> = Effect.gen(this, function*() {
    yield* this.changed.wait
    yield* Effect.tapErrorCause(this.older(), () => Effect.sync(this.recheck))
    if (this.isComplete) this.onComplete()
  })

  private older(): Operation<Array<string>> {
    return Effect.map(this.engine.records("executor"), (leases) => {
      // On a storage that only one process uses, an executor of another version is one that has gone.
      const older = leases.filter(({ format, inProcess }) => format === undefined && !inProcess)
      this.isComplete = older.length === 0
      return older.map(({ name, id }) => name ?? id)
    })
  }
}
