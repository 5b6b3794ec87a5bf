import * as Effect from "effect/Effect"
import type { Operation } from "../../../Storage.ts"
import type { Engine } from "../../engine/engine.ts"
import { Notifier } from "../../util/background.ts"

/** How many of the storage's ticks pass between two looks for an older executor that has started late. */
const TICKS_BETWEEN_LOOKS = 5

/**
 * An executor of format 1 checks the format only when it opens the storage, and would misread what later ones record.
 * So no run is claimed until the last such lease is gone. The SQL storages refuse a new one. On any other
 * storage nothing can, so it is logged.
 */
export class UpgradeGate {
  private isComplete = false
  private ticks = 0
  private reported = ""
  private readonly changed = new Notifier()

  constructor(private readonly engine: Engine, private readonly onComplete: () => void) {}

  /** Call this when a lease may have ended. */
  readonly recheck = (): void => {
    if (!this.isComplete) this.changed.notify()
  }

  tick(): void {
    if (++this.ticks % TICKS_BETWEEN_LOOKS === 0 || !this.isComplete) this.changed.notify()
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
    const wasComplete = this.isComplete
    const older = (yield* Effect.tapErrorCause(this.older(), () => Effect.sync(this.recheck))).join(", ")
    if (!wasComplete) return this.isComplete ? this.onComplete() : undefined
    if (older === "" || older === this.reported) return
    this.reported = older
    yield* Effect.logError(
      `An executor of an earlier Perdure has started, and can give runs the wrong records. Stop it now: ${older}.`
    )
  })

  private older(): Operation<Array<string>> {
    return Effect.map(this.engine.records("executor"), (leases) => {
      // On a storage that only one process uses, an executor of another version is one that has gone.
      const older = leases.filter(({ format, inProcess }) => format === undefined && !inProcess)
      this.isComplete ||= older.length === 0
      return older.map(({ name, id }) => name ?? id)
    })
  }
}
