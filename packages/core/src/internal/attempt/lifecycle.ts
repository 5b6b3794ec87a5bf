/**
 * The life of a run in an executor, from its claim to its last write. Each stage hands a value to the next:
 *
 *     claimed ─► load ─► middleware ─► onStart ─► body ─► windDown ─► decide ─► undo ─► hooks ─► write
 *     Attempt    payload                          Stop                Decision          Conclusion
 *
 * A run that parks, diverges or is lost leaves in the middle: its fibers are interrupted from outside, and the next
 * claim begins here again.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Eager from "../runtime/eager.ts"
import { onExit } from "../runtime/fiber.ts"
import { conclude, type Conclusion } from "../transitions/conclude.ts"
import type { Attempt } from "./attempt.ts"
import { becomeBody, forkBody, windDown } from "./body.ts"
import { decide } from "./decide.ts"
import { fireEndHooks, fireOnStart } from "./hooks.ts"
import { load } from "./load.ts"
import { throughMiddleware } from "./middleware.ts"
import { foregoneStop, needsBody, type Stop } from "./stop.ts"
import { undo } from "./undo.ts"

type Stage<A> = Effect.Effect<A, never, unknown>

/** Sees a claimed run through. `previous` is an earlier execution of it, whose finalizers must finish first. */
export const live = (attempt: Attempt, previous: Fiber.RuntimeFiber<void> | undefined): void => {
  const stages = (): Effect.Effect<unknown, unknown, unknown> =>
    Eager.flatMap(load(attempt), (refusal) => {
      if (refusal) return write(attempt, refusal)
      return attempt.middleware.length > 0 ? runInMiddleware(attempt) : runAlone(attempt)
    })
  const fiber = attempt.fork(previous ? Effect.flatMap(Fiber.await(previous), stages) : Effect.suspend(stages))
  onExit(fiber, (exit) => attempt.body !== fiber && breakOnFailure(attempt, exit))
}

/** Middleware stays open around the body, its undos and its hooks, so the body has a fiber of its own. */
const runInMiddleware = (attempt: Attempt): Stage<void> =>
  throughMiddleware(attempt, {
    next: Effect.zipRight(fireOnStart(attempt), forkBody(attempt, (stop) => afterBody(attempt, stop))),
    instead: (stop) => conclusionOf(attempt, stop)
  }).pipe(Effect.flatMap((conclusion) => write(attempt, conclusion)))

/**
 * With no middleware, the first fiber becomes the body. A second is forked only if the later stages have to wait for
 * something. After a plain success they do not, which halves the cost of a run.
 */
const runAlone = (attempt: Attempt): Effect.Effect<unknown, unknown, unknown> =>
  Eager.flatMap(fireOnStart(attempt), () => {
    if (!needsBody(attempt.session)) return finish(attempt, foregoneStop(attempt.session)!)
    return becomeBody(attempt, (stop) => {
      const rest = attempt.session.isOver ? Effect.void : finish(attempt, stop)
      if (!Eager.isDone(rest)) onExit(attempt.fork(rest), (exit) => breakOnFailure(attempt, exit))
    })
  })

const finish = (attempt: Attempt, stop: Stop): Stage<void> =>
  Eager.flatMap(afterBody(attempt, stop), (conclusion) => write(attempt, conclusion))

const afterBody = (attempt: Attempt, stop: Stop): Stage<Conclusion> =>
  Eager.flatMap(windDown(attempt, stop), () => conclusionOf(attempt, stop))

const conclusionOf = (attempt: Attempt, stop: Stop): Stage<Conclusion> => {
  const decided = decide(attempt, stop)
  const undone = Eager.flatMap(decided, (decision) => undo(attempt, decision))
  return Eager.flatMap(undone, (decision) => fireEndHooks(attempt, decision))
}

/** The run's slot is free once this has committed. */
const write = ({ session }: Attempt, conclusion: Conclusion): Effect.Effect<void> => {
  session.end((fence) => conclude(fence, session.run, conclusion))
  return Effect.void
}

/** The stages catch what user code throws, so a failure here is the engine's or the storage's. */
const breakOnFailure = ({ session }: Attempt, exit: Exit.Exit<unknown, unknown>): void => {
  if (Exit.isFailure(exit) && !session.isOver) session.broke(exit.cause)
}
