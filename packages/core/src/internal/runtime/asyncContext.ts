/**
 * Applications keep a request's tenant, user or transaction in `AsyncLocalStorage`. A fiber goes on in the async
 * context of whoever woke it, so left alone a run would see the values of any request that happened to trigger work.
 */
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type * as Scheduler from "effect/Scheduler"

/** Node's `AsyncResource`, which remembers the async context in which it was made. */
interface AsyncContext {
  runInAsyncScope(task: () => void): void
}

interface Platform {
  readonly process?: {
    readonly versions?: { readonly node?: string }
    readonly getBuiltinModule?: (id: string) => { readonly AsyncResource?: new(type: string) => AsyncContext }
  }
}

// It is asked for and not imported, so the core still loads and bundles where there is no such module.
const { process } = globalThis as Platform
const AsyncResource = process?.getBuiltinModule?.("node:async_hooks")?.AsyncResource

const currentContext = (): AsyncContext | undefined => AsyncResource && new AsyncResource("perdure")

/**
 * Node has no call that leaves every store, and even this module can be loaded inside a request. So the stores are
 * taken off a new context: up to Node 22 each has a key of its own, and after that they share a frame.
 */
const emptyContext = (): AsyncContext | undefined => {
  const context = currentContext()
  for (const key of Object.getOwnPropertySymbols(context ?? {})) {
    if (key.description === "kResourceStore" || key.description === "context_frame") {
      Reflect.deleteProperty(context!, key)
    }
  }
  return context
}

const EMPTY = emptyContext()

/** Whether a fiber of the engine or of a run is executing at this moment. */
let isInEngine = false

/** Runs each task in a copy of one context, so that what a task enters with `enterWith` reaches no other. */
class ContextScheduler implements Scheduler.Scheduler {
  private readonly base: Scheduler.Scheduler

  constructor(base: Scheduler.Scheduler, private readonly context: AsyncContext) {
    this.base = base instanceof ContextScheduler ? base.base : base
  }

  shouldYield(fiber: Fiber.RuntimeFiber<unknown, unknown>): number | false {
    return this.base.shouldYield(fiber)
  }

  scheduleTask(task: Scheduler.Task, priority: number, fiber?: Fiber.RuntimeFiber<unknown, unknown>): void {
    this.base.scheduleTask(() => this.run(task), priority, fiber)
  }

  private run(task: Scheduler.Task): void {
    const was = isInEngine
    isInEngine = this.context === EMPTY
    try {
      this.context.runInAsyncScope(() => currentContext()!.runInAsyncScope(task))
    } finally {
      isInEngine = was
    }
  }
}

const resumingIn = <A, E, R>(
  context: () => AsyncContext | undefined,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber) => {
    const chosen = context()
    return chosen ? Effect.withScheduler(effect, new ContextScheduler(fiber.currentScheduler, chosen)) : effect
  })

/** A caller that waits for the engine goes on in the context that it came with, and not in that of what woke it. */
export const keepingContext = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  resumingIn(() => isInEngine ? undefined : currentContext(), effect)

const unsupported = Effect.logWarning(
  "This version of Node.js cannot keep one request's AsyncLocalStorage from other requests' runs. Use 22.3 or later."
)

/** Runs an effect, and every fiber that it forks or makes a runtime for, in a context with no stores. */
export const detached = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> => {
  if (!EMPTY) return process?.versions?.node ? Effect.zipRight(unsupported, effect) : effect
  // A fiber changes its context only when it is scheduled again, which is what each yield is for.
  const inside = resumingIn(() => EMPTY, Effect.zipRight(Effect.yieldNow(), effect))
  return resumingIn(currentContext, Effect.ensuring(inside, Effect.yieldNow()))
}
