import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import type * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Runtime from "effect/Runtime"
import type * as Scope from "effect/Scope"

/** Runs effects with what a Layer has built, from code that is not in a fiber. */
export class Runner<R> {
  private constructor(private readonly runtime: Runtime.Runtime<R>) {}

  static of<A, E, R>(layer: Layer.Layer<A, E, R>): Effect.Effect<Runner<A>, E, R | Scope.Scope> {
    return Effect.map(Layer.toRuntime(layer), (runtime) => new Runner(runtime))
  }

  get services(): Context.Context<R> {
    return this.runtime.context
  }

  fork<A, E>(effect: Effect.Effect<A, E, R>): Fiber.RuntimeFiber<A, E> {
    return Runtime.runFork(this.runtime, effect)
  }

  runSync<A>(effect: Effect.Effect<A, never, R>): A {
    return Runtime.runSync(this.runtime, effect)
  }

  runToExit<A, E>(effect: Effect.Effect<A, E, R>): Promise<Exit.Exit<A, E>> {
    return Runtime.runPromiseExit(this.runtime, effect)
  }
}
