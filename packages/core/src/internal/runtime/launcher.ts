import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import * as FiberRef from "effect/FiberRef"
import * as FiberRefs from "effect/FiberRefs"
import * as HashSet from "effect/HashSet"
import * as Random from "effect/Random"
import * as Runtime from "effect/Runtime"
import * as RuntimeFlags from "effect/RuntimeFlags"
import * as Tracer from "effect/Tracer"
import {
  interceptedClock,
  interceptedLogger,
  interceptedRandom,
  interceptedTracer,
  type Interceptors
} from "./interceptors.ts"
import { type RunListener, RunScheduler } from "./scheduler.ts"

/** Starts fibers with the services and settings that it was made with. Each starts a little later, not at once. */
export interface Launcher<Owner> {
  /** Whether a tracer has been set. Without one, the engine's own spans would be work for nobody. */
  readonly isTraced: boolean
  /** For the executor's own timers and reads. */
  fork(effect: Effect.Effect<void>): Fiber.RuntimeFiber<void>
  schedulerFor(run: RunListener): RunScheduler
  /** For a run's code, which gets the intercepted services. */
  forkRun<A, E>(effect: Effect.Effect<A, E, unknown>, scheduler: RunScheduler, owner: Owner): Fiber.RuntimeFiber<A, E>
}

/**
 * Gives each run its `FiberRefs` with one copy of a map, where `runFork` would make three and fork every value. Only a
 * value that forking changes is forked again, since each run may be meant to have its own.
 */
const preparedRefs = <Owner>(runtime: Runtime.Runtime<unknown>, owner: FiberRef.FiberRef<Owner | undefined>) => {
  const { locals } = Runtime.setFiberRef(runtime, FiberRef.currentContext, runtime.context).fiberRefs
  const once = FiberRefs.forkAs(FiberRefs.unsafeMake(locals), FiberId.unsafeMake()).locals
  const changing = FiberRefs.unsafeMake(new Map([...locals].filter(([ref, stack]) => once.get(ref) !== stack)))
  return (id: FiberId.Runtime, scheduler: RunScheduler, value: Owner): FiberRefs.FiberRefs => {
    const own = new Map(locals)
    if (changing.locals.size > 0) FiberRefs.forkAs(changing, id).locals.forEach((stack, ref) => own.set(ref, stack))
    return FiberRefs.unsafeMake(own.set(FiberRef.currentScheduler, [[id, scheduler]]).set(owner, [[id, value]]))
  }
}

/** `added` are services for every fiber. `cleared` are locals that none inherits from the fiber that makes this. */
export const makeLauncher = <Owner>(
  added: Context.Context<never>,
  cleared: ReadonlyArray<{ readonly ref: unknown }>,
  interceptors: Interceptors<Owner>
): Effect.Effect<Launcher<Owner>> =>
  Effect.map(Effect.runtime<never>(), (captured) => {
    const current = <A>(ref: FiberRef.FiberRef<A>): A => FiberRefs.getOrDefault(captured.fiberRefs, ref)
    const defaults = current(DefaultServices.currentServices)
    const tracer = Context.get(defaults, Tracer.Tracer)
    const scheduler = current(FiberRef.currentScheduler)
    const plain = Runtime.make({
      context: Context.omit(Tracer.ParentSpan)(Context.merge(captured.context, added) as Context.Context<unknown>),
      runtimeFlags: RuntimeFlags.enable(captured.runtimeFlags, RuntimeFlags.Interruption),
      fiberRefs: cleared.reduce(
        (refs, { ref }) => FiberRefs.delete(refs, ref as FiberRef.FiberRef<unknown>),
        captured.fiberRefs
      )
    })
    const forRuns = plain.pipe(
      Runtime.setFiberRef(
        FiberRef.currentLoggers,
        HashSet.make(interceptedLogger([...current(FiberRef.currentLoggers)], interceptors))
      ),
      Runtime.setFiberRef(
        DefaultServices.currentServices,
        defaults.pipe(
          Context.add(Clock.Clock, interceptedClock(Context.get(defaults, Clock.Clock), interceptors)),
          Context.add(Random.Random, interceptedRandom(Context.get(defaults, Random.Random), interceptors)),
          Context.add(Tracer.Tracer, interceptedTracer(tracer, interceptors))
        )
      )
    )
    const bare = Runtime.make({ ...forRuns, fiberRefs: FiberRefs.empty() })
    const refsFor = preparedRefs(forRuns, interceptors.owner.ref)
    return {
      isTraced: tracer !== Context.get(DefaultServices.liveServices, Tracer.Tracer),
      fork: (effect) => Runtime.runFork(plain, effect, { immediate: false }),
      schedulerFor: (run) => new RunScheduler(scheduler, run),
      forkRun: (effect, scheduler, owner) =>
        Runtime.runFork(bare, effect, {
          immediate: false,
          updateRefs: (_, id) => refsFor(id, scheduler, owner)
        })
    }
  })

/** Runs an effect with no logger and no tracer. */
export const silently = <A>(effect: Effect.Effect<A>): Effect.Effect<A> =>
  effect.pipe(
    Effect.locally(FiberRef.currentLoggers, HashSet.empty()),
    Effect.withTracer(Context.get(DefaultServices.liveServices, Tracer.Tracer))
  )
