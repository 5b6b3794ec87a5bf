import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as RuntimeFlags from "effect/RuntimeFlags"
import { UsageError } from "../../Errors.ts"
import * as Eager from "../util/eager.ts"
import type { Execution } from "./execution.ts"

/** Code that belongs to a run but is not replayed with it: a step, a hook or middleware. */
export interface Enclosure {
  /** As in `step "charge"`. */
  readonly label: string
  readonly step?: { readonly name: string; readonly key: string } | undefined
}

/**
 * One fiber's place in a run. Its `path` is its parent's path and its number among that parent's forks, so the
 * same code gives it the same path on a replay, however the fibers' speeds differ.
 */
export class Branch {
  private forks = 0
  sleeps = 0

  constructor(readonly execution: Execution, readonly path: string, public enclosure?: Enclosure) {}

  /** Forks inside a step do not count, since a replay does not make them. */
  fork(): Branch {
    const { execution, path, enclosure } = this
    return new Branch(execution, enclosure ? path : `${path}.${this.forks++}`, enclosure)
  }
}

export const currentBranch: FiberRef.FiberRef<Branch | undefined> = FiberRef.unsafeMake<Branch | undefined>(undefined, {
  fork: (branch) => branch?.fork(),
  join: (parent) => parent
})

export const branchOf = (fiber: Fiber.RuntimeFiber<unknown, unknown>): Branch | undefined =>
  fiber.getFiberRef(currentBranch)

export const enclosed = <A, E, R>(
  execution: Execution,
  enclosure: Enclosure,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => Effect.locally(effect, currentBranch, new Branch(execution, "", enclosure))

/**
 * Runs work that has no record, and may take longer on one execution than on another, such as a read or a schema. No
 * result is delivered meanwhile, so its speed cannot decide a race.
 */
export const aside = <A, E, R>(
  execution: Execution,
  label: string,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Eager.isDone(effect) ? effect : execution.session.during(enclosed(execution, { label }, effect), true)

export const misuse = (message: string): Effect.Effect<never> => Effect.die(new UsageError({ message }))

/** Runs what needs a run, and may be inside a step or hook. */
export const inRun = <A, E, R>(api: string, use: (branch: Branch) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber) => {
    const branch = branchOf(fiber)
    return branch ? use(branch) : misuse(`${api} works only inside a run. Call it from the \`run\` of a task.`)
  })

/** Runs a durable operation, if this is a place where one can be. */
export const durably = <A, E, R>(
  api: string,
  use: (branch: Branch) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber, status) => {
    const branch = branchOf(fiber)
    if (!branch) return misuse(`${api} works only inside a run. Call it from the \`run\` of a task.`)
    const { execution, enclosure } = branch
    if (enclosure) {
      return misuse(
        `${api} cannot be used inside ${enclosure.label}, which is not replayed. Move it into the run itself.`
      )
    }
    if (execution.engine.joins(fiber.currentContext)) {
      return misuse(
        `${api} cannot be journaled inside a transaction. Use Step.transaction in place of withTransaction.`
      )
    }
    if (execution.session.isOver) return Effect.interrupt
    if (RuntimeFlags.interruptible(status.runtimeFlags)) execution.blame.movedOn()
    return use(branch)
  })
