import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as DefaultServices from "effect/DefaultServices"
import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as FiberRefs from "effect/FiberRefs"
import * as HashSet from "effect/HashSet"
import * as Random from "effect/Random"
import * as Runtime from "effect/Runtime"
import * as RuntimeFlags from "effect/RuntimeFlags"
import type * as Scheduler from "effect/Scheduler"
import * as Tracer from "effect/Tracer"
import { ClientTag, type Engine } from "../client/engine.ts"
import { Branch, currentBranch, currentScope } from "../replay/branch.ts"
import type { Execution } from "../replay/execution.ts"
import { runRandom } from "../replay/readings.ts"
import { runClock } from "../replay/sleep.ts"
import { runLogger, runTracer } from "../replay/telemetry.ts"

/** Starts fibers with the services and settings that the executor's Layer was built with. */
export interface Runtimes {
  readonly scheduler: Scheduler.Scheduler
  /** Whether a tracer has been set. Without one, the engine's own spans would be work for nobody. */
  readonly isTraced: boolean
  /** For the executor's own timers and reads. It starts later, so its caller can first put in place what it expects. */
  fork(effect: Effect.Effect<void>): Fiber.RuntimeFiber<void>
  forkRun<A, E>(execution: Execution, effect: Effect.Effect<A, E, unknown>): Fiber.RuntimeFiber<A, E>
}

const AROUND_THE_RUN = { label: "middleware or a hook" }

export const makeRuntimes = (engine: Engine, maxLogLines: number): Effect.Effect<Runtimes> =>
  Effect.map(Effect.runtime<never>(), (captured) => {
    const ref = <A>(fiberRef: FiberRef.FiberRef<A>): A => FiberRefs.getOrDefault(captured.fiberRefs, fiberRef)
    const services = ref(DefaultServices.currentServices)
    const tracer = Context.get(services, Tracer.Tracer)
    const plain = Runtime.make({
      context: Context.omit(Tracer.ParentSpan)(
        Context.add(captured.context, ClientTag, engine) as Context.Context<unknown>
      ),
      runtimeFlags: RuntimeFlags.enable(captured.runtimeFlags, RuntimeFlags.Interruption),
      fiberRefs: FiberRefs.delete(FiberRefs.delete(captured.fiberRefs, currentBranch), currentScope)
    })
    const forRuns = plain.pipe(
      Runtime.setFiberRef(
        FiberRef.currentLoggers,
        HashSet.make(runLogger([...ref(FiberRef.currentLoggers)], maxLogLines))
      ),
      Runtime.setFiberRef(
        DefaultServices.currentServices,
        services.pipe(
          Context.add(Clock.Clock, runClock(engine.clock)),
          Context.add(Random.Random, runRandom(Context.get(services, Random.Random))),
          Context.add(Tracer.Tracer, runTracer(tracer, maxLogLines))
        )
      )
    )
    return {
      scheduler: ref(FiberRef.currentScheduler),
      isTraced: tracer !== Context.get(DefaultServices.liveServices, Tracer.Tracer),
      fork: (effect) => Runtime.runFork(plain, effect, { immediate: false }),
      forkRun: (execution, effect) =>
        Runtime.runFork(forRuns, effect, {
          immediate: false,
          scheduler: execution.session.scheduler,
          updateRefs: (refs, fiberId) =>
            FiberRefs.updateAs(refs, {
              fiberId,
              fiberRef: currentBranch,
              value: new Branch(execution, AROUND_THE_RUN)
            })
        })
    }
  })
