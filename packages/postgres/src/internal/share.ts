/** How much of a pool transactional steps may take. */
import type * as PgClient from "@effect/sql-pg/PgClient"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Scope from "effect/Scope"
import { RealTime } from "perdure/sql"

/** Left for a commit and a read, or the heartbeat would queue behind the steps. */
const spare = 2

/** How long a probe keeps the connections that it gets, which is all that it can delay anyone. */
const probeTime = 10
const longestPause = 2000

/**
 * A client made from the application's own pool does not say how large that is. Its size is then taken to be the most
 * connections that have been held at once, and while steps wait their turn, a probe tries to hold more.
 */
class Share {
  private size: number
  private held = 0
  private steps = 0
  private isProbing = false
  private readonly turns: Effect.Semaphore

  /** Takes a connection from the pool until the scope closes. */
  readonly reserve: PgClient.PgClient["reserve"]

  constructor(private readonly client: PgClient.PgClient) {
    this.size = client.config.maxConnections ?? 1
    this.turns = Effect.unsafeMakeSemaphore(this.limit)
    const counted = Effect.acquireRelease(Effect.sync(() => ++this.held), () => Effect.sync(() => this.held--))
    this.reserve = client.config.maxConnections !== undefined
      ? client.reserve
      : Effect.tap(client.reserve, () => Effect.flatMap(counted, () => this.grow()))
  }

  inTurn<A, E, R>(step: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> {
    return Effect.acquireUseRelease(
      Effect.sync(() => this.arrive()),
      () => this.turns.withPermits(1)(step),
      () => Effect.sync(() => this.steps--)
    )
  }

  private get limit(): number {
    return Math.max(1, this.size - spare)
  }

  private grow(): Effect.Effect<void> {
    if (this.held <= this.size) return Effect.void
    this.size = this.held
    return this.turns.resize(this.limit)
  }

  private arrive(): void {
    if (++this.steps <= this.limit || this.isProbing || this.client.config.maxConnections !== undefined) return
    this.isProbing = true
    Effect.runFork(this.probeWhileStepsWait)
  }

  /** A connection that takes longer to open than a probe lasts goes back to the pool, where the next probe finds it. */
  private readonly probeWhileStepsWait = Effect.gen(this, function*() {
    for (let pause = probeTime; this.steps > this.limit;) {
      const { size } = this
      const scope = yield* Scope.make()
      const wanted = spare + Math.min(this.steps - this.limit, this.limit)
      const asking = yield* Effect.replicateEffect(Effect.fork(Scope.extend(this.reserve, scope)), wanted)
      yield* RealTime.sleep(probeTime)
      yield* Scope.close(scope, Exit.void)
      yield* Effect.forEach(asking, Fiber.await)
      pause = this.size > size ? probeTime : Math.min(pause * 2, longestPause)
      // The pause must not keep a process alive that has nothing else to do.
      yield* Effect.async<void>((resume) => void setTimeout(() => resume(Effect.void), pause).unref())
    }
    this.isProbing = false
  })
}

/** By the client's configuration, which its copies have in common. Storages on one pool have one share. */
const shares = new WeakMap<PgClient.PgClientConfig, Share>()

export const shareOf = (client: PgClient.PgClient): Pick<Share, "reserve" | "inTurn"> => {
  const share = shares.get(client.config) ?? new Share(client)
  shares.set(client.config, share)
  return share
}
