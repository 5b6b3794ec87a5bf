import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import type { AnyFiber } from "./fiber.ts"

interface Inheritance<A> {
  /** Gives a new fiber its value. By default that is its parent's. */
  readonly fork?: (parent: A) => A
  /** Told when a fiber joins another. The one that joins keeps its own value. */
  readonly join?: (parent: A, child: A) => void
}

/** A value that each fiber may have. */
export class FiberLocal<A> {
  /** For this folder alone. */
  readonly ref: FiberRef.FiberRef<A | undefined>

  constructor({ fork, join }: Inheritance<A> = {}) {
    this.ref = FiberRef.unsafeMake<A | undefined>(undefined, {
      fork: (value) => fork && value !== undefined ? fork(value) : value,
      join: (parent, child) => {
        if (parent !== undefined && child !== undefined) join?.(parent, child)
        return parent
      }
    })
  }

  of(fiber: AnyFiber | undefined): A | undefined {
    return fiber?.getFiberRef(this.ref)
  }

  /** Runs an effect with this value. */
  as<B, E, R>(value: A, effect: Effect.Effect<B, E, R>): Effect.Effect<B, E, R> {
    return Effect.locally(effect, this.ref, value)
  }
}
