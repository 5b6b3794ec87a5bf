/** What the engine reads from fibers, and does to them without being in one. */
import * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import type * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import type * as FiberStatus from "effect/FiberStatus"
import * as Option from "effect/Option"
import * as RuntimeFlags from "effect/RuntimeFlags"
import * as Scope from "effect/Scope"
import type * as Tracer from "effect/Tracer"

export type AnyFiber = Fiber.RuntimeFiber<unknown, unknown>

/** Gives `use` the fiber that runs it. */
export const withFiber: <A, E = never, R = never>(
  use: (fiber: AnyFiber, status: FiberStatus.Running) => Effect.Effect<A, E, R>
) => Effect.Effect<A, E, R> = Effect.withFiberRuntime

/** For code that Effect calls without saying from which fiber. */
export const currentFiber = (): AnyFiber | undefined => Option.getOrUndefined(Fiber.getCurrentFiber())

export const servicesOf = (fiber: AnyFiber): Context.Context<never> => fiber.currentContext

export const spanOf = (fiber: AnyFiber): Tracer.AnySpan | undefined => fiber.currentSpan

export const numberOf = (fiber: AnyFiber): number => fiber.id().id

export const isInterruptible = (status: FiberStatus.Running): boolean => RuntimeFlags.interruptible(status.runtimeFlags)

export const wasInterrupted = (fiber: AnyFiber): boolean => !Cause.isEmpty(fiber.getFiberRef(FiberRef.interruptedCause))

/** Gives nothing while the fiber is running. */
export const exitOf = <A, E>(fiber: Fiber.RuntimeFiber<A, E>): Exit.Exit<A, E> | undefined =>
  fiber.unsafePoll() ?? undefined

export const onExit = <A, E>(fiber: Fiber.RuntimeFiber<A, E>, observe: (exit: Exit.Exit<A, E>) => void): void =>
  fiber.addObserver(observe)

/** Interrupts a fiber, and does not wait for it. */
export const interruptSoon = (fiber: AnyFiber | undefined): void => fiber?.unsafeInterruptAsFork(fiber.id())

/** Takes over a fiber's locals, as joining it would, though it may not have ended. */
export const inheritFrom = (fiber: AnyFiber): Effect.Effect<void> => fiber.inheritAll

/** `Effect.scoped` for the rest of a fiber's life, which saves putting its services back afterwards. */
export const scopedToTheEnd = <A, E, R>(
  fiber: AnyFiber,
  effect: () => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Effect.scopedWith((scope) => {
    const runtime = fiber as AnyFiber & { setFiberRef<A>(ref: FiberRef.FiberRef<A>, value: A): void }
    runtime.setFiberRef(FiberRef.currentContext, Context.add(fiber.currentContext, Scope.Scope, scope))
    return Effect.suspend(effect)
  })

const THE_ENGINE = FiberId.runtime(-1, 0)

/** `Effect.async`, for a wait that the engine will end. */
export const waitForEngine = <A>(
  register: (resume: (result: Effect.Effect<A>) => void) => Effect.Effect<unknown> | void
): Effect.Effect<A> => Effect.async<A>(register as never, THE_ENGINE)

/**
 * What a suspended fiber waits for: the engine, or the fibers with these numbers, which is none for a promise.
 * `Fiber.status` tells this too, but only by scheduling the fiber, which would end the idleness that is being judged.
 */
export const blockersOf = (fiber: AnyFiber): "engine" | Array<number> => {
  const blocker = (fiber as { readonly _asyncBlockingOn?: FiberId.FiberId | null })._asyncBlockingOn ?? FiberId.none
  return blocker === THE_ENGINE ? "engine" : [...FiberId.ids(blocker)]
}

/** A `Deferred` that is made outside any fiber. */
export const unsafeDeferred = <A, E = never>(): Deferred.Deferred<A, E> => Deferred.unsafeMake<A, E>(FiberId.none)
