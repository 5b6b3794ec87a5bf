import type { TaskInterceptor } from "#runtime"
import * as Effect from "effect/Effect"
import { Storage } from "perdure"

const nextTurn = Effect.async<void>((resume) => void setImmediate(() => resume(Effect.void)))

/** Counts what is going to happen without the clock moving: fibers that are ready to run, and calls to the storage. */
export class Activity {
  private tasks = 0
  private calls = 0
  private readonly noCalls = Effect.unsafeMakeLatch(true)

  readonly countTasks: TaskInterceptor = (schedule) => (task, priority) => {
    this.tasks++
    schedule(() => {
      this.tasks--
      task()
    }, priority)
  }

  storage(storage: Storage.Service): Storage.Service {
    const { host } = storage
    return {
      ...Storage.readThrough(storage, (read) => this.track(read)),
      shared: storage.shared,
      listen: (origin, listener) => storage.listen(origin, listener),
      transaction: (body) => this.track(storage.transaction(body)),
      host: host && { joins: (context) => host.joins(context), enclose: (effect) => this.track(host.enclose(effect)) }
    }
  }

  /** Ends when a turn of the event loop has passed with nothing left to happen. */
  readonly settled: Effect.Effect<void> = Effect.gen(this, function*() {
    do {
      yield* this.noCalls.await
      yield* nextTurn
    } while (this.tasks + this.calls > 0)
  })

  private track<A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return Effect.acquireUseRelease(
      Effect.sync(() => this.calls++ === 0 && this.noCalls.unsafeClose()),
      () => effect,
      () => Effect.sync(() => --this.calls === 0 && this.noCalls.unsafeOpen())
    )
  }
}
