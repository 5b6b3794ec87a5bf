/** An executor's view of the world, made so that it can die at a chosen commit as a process does: with no goodbye. */
import type { TaskInterceptor } from "#runtime"
import * as Effect from "effect/Effect"
import { Storage } from "perdure"
import type { Point } from "../CrashCheck.ts"
import { spy } from "./spy.ts"

/** What a commit does to runs, in words. It is empty for one that only renews a lease or declares tasks. */
const describe = ({ runs, entries }: Storage.Changes): Array<string> => [
  ...entries.flatMap((entry) =>
    entry.type === "step" && "name" in entry
      ? `records ${"undoes" in entry && entry.undoes ? "the undo of " : ""}step ${JSON.stringify(entry.name)}`
      : []
  ),
  ...new Set([...runs.inserted, ...runs.updated].map(({ task, status }) => `leaves ${task} ${status}`))
]

export class Doomed {
  /** Where it died, once it has. */
  diedAt: Point | undefined
  readonly died = Effect.unsafeMakeLatch(false)
  private readonly buried = Effect.unsafeMakeLatch(false)
  private isBuried = false
  private commits = 0
  private calls = 0
  /** What has been written inside a transaction of the application, which commits only when that one does. */
  private nested: Array<string> = []
  private readonly frozen: Array<() => void> = []

  constructor(private readonly target: Omit<Point, "writes"> | undefined) {}

  /**
   * A dead process runs no finalizer, so its fibers are frozen and not interrupted. They freeze only once its calls
   * to the storage are over, since a frozen call would hold its locks for ever.
   */
  readonly freezeTasks: TaskInterceptor = (schedule) => (task, priority) =>
    schedule(() => {
      if (!this.diedAt || this.calls > 0 || this.isBuried) task()
      else this.frozen.push(() => schedule(task, priority))
    }, priority)

  /** `grave` takes the writes that the dead executor makes while it is being cleared away. */
  storage(real: Storage.Service, grave: Storage.Service): Storage.Service {
    const { host } = real
    const unlessJoined = <A, E, R>(joined: Effect.Effect<A, E, R>, own: Effect.Effect<A, E, R>) =>
      Effect.flatMap(Effect.context<never>(), (context) => host?.joins(context) ? joined : own)
    return {
      ...Storage.readThrough(real, (read) => unlessJoined(read, this.call(read, read))),
      shared: real.shared,
      listen: (origin, listener) => real.listen(origin, (hints) => this.diedAt ?? listener(hints)),
      transaction: (body) =>
        Effect.suspend(() => {
          const noting = (writes: Array<string>) => (transaction: Storage.Transaction) =>
            body(spy(transaction, (changes) => writes.push(...describe(changes))))
          const writes: Array<string> = []
          return unlessJoined(
            real.transaction(noting(this.nested)),
            this.call(
              this.commit(writes, (last) => real.transaction((tx) => Effect.zipLeft(noting(writes)(tx), last))),
              grave.transaction(body)
            )
          )
        }),
      host: host && {
        joins: (context) => host.joins(context),
        enclose: (effect) =>
          Effect.suspend(() => {
            const writes: Array<string> = []
            const collect = Effect.sync(() => void writes.push(...this.nested.splice(0)))
            const enclose = (last: Effect.Effect<void>) =>
              host.enclose(Effect.zipLeft(Effect.ensuring(effect, collect), last))
            return this.call(this.commit(writes, enclose), Effect.interrupt)
          })
      }
    }
  }

  /** Lets the dead executor's fibers run again, so that they can be interrupted. */
  readonly bury: Effect.Effect<void> = Effect.sync(() => {
    this.isBuried = true
    this.buried.unsafeOpen()
    for (const thaw of this.frozen.splice(0)) thaw()
  })

  /** `transact` runs `last` as the last thing before its commit. */
  private commit<A, E, R>(
    writes: ReadonlyArray<string>,
    transact: (last: Effect.Effect<void>) => Effect.Effect<A, E, R>
  ): Effect.Effect<A, E, R> {
    let commit = 0
    const reach = (when: Point["when"]): void => {
      if (commit !== this.target?.commit || when !== this.target.when || this.isBuried) return
      this.diedAt = { commit, when, writes: writes.join(", ") }
      this.died.unsafeOpen()
    }
    const last = Effect.suspend(() => {
      if (writes.length > 0 && !this.diedAt) commit = ++this.commits
      reach("before")
      return this.diedAt ? Effect.dieMessage("The executor has died, so this is rolled back.") : Effect.void
    })
    return Effect.tap(transact(last), () => reach("after"))
  }

  /** The dead get no answer, to a call that was under way or to a new one. */
  private call<A, E, R>(effect: Effect.Effect<A, E, R>, inGrave: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    const silence = Effect.zipRight(this.buried.await, inGrave)
    const counted = Effect.acquireUseRelease(
      Effect.sync(() => this.calls++),
      () => effect,
      () => Effect.sync(() => this.calls--)
    )
    return Effect.suspend(() =>
      this.diedAt ? silence : Effect.flatMap(Effect.exit(counted), (exit) => this.diedAt ? silence : exit)
    )
  }
}
