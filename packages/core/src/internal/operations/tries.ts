/** Running one try of a step, and making its record. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import { StepTimedOut } from "../../Errors.ts"
import { type Branch, onNewBranch } from "../replay/execution/branch.ts"
import type { Execution } from "../replay/execution/execution.ts"
import type { OperationState } from "../replay/journal.ts"
import { tryIn } from "../replay/matching/matcher.ts"
import * as Eager from "../runtime/eager.ts"
import type { StepEntry } from "../state/entry.ts"
import type { SlowStep } from "../state/run.ts"
import type { Fence } from "../transitions/fence.ts"
import { recordStep, type Write } from "../transitions/journal.ts"
import { show } from "../util/refusal.ts"
import { within } from "../util/time.ts"
import { type AnyExit, type Codecs, encodeOrExplain } from "../values/exit.ts"
import type { RetryPlan } from "../values/retry.ts"
import { TryOutput } from "./tryOutput.ts"

export type AnyEffect = Effect.Effect<unknown, unknown, unknown>

export interface StepSpec {
  readonly name: string
  readonly effect: AnyEffect
  readonly codecs: Codecs
  readonly retry: RetryPlan | undefined
  readonly timeout: number | undefined
  readonly undo?: ((value: unknown) => AnyEffect) | undefined
  readonly undoRetry?: RetryPlan | undefined
  /** Runs a try, submits its record, and calls `done`. */
  readonly record: (execution: Execution, attempt: Try, done: () => void) => Effect.Effect<void, never, unknown>
  /** Whether what it writes to streams is committed with its record, or not at all. */
  readonly isTransactional?: boolean | undefined
}

/** One try of a step. */
export interface Try {
  readonly effect: AnyEffect
  /** `isDone` says that what a try which succeeded did stands, even if its result is refused. */
  readonly toEntry: (exit: AnyExit, isDone: boolean) => Effect.Effect<StepEntry>
  /** The write of its record, with what has to reach the streams along with that. */
  readonly toWrite: (entry: StepEntry) => (fence: Fence) => Write
}

/** The usual way: run the effect, then write its result in the next group commit. */
export const recordAfter: StepSpec["record"] = ({ session }, { effect, toEntry, toWrite }, done) =>
  Effect.flatMap(
    Effect.exit(effect),
    (exit) => {
      const written = Eager.map(toEntry(exit, true), (entry) => {
        session.write(toWrite(entry))
        done()
      })
      // What the step did has been done, so its record is made even if the run is being stopped.
      return Eager.isDone(written) ? written : Effect.uninterruptible(written)
    }
  )

export const subjectOf = (name: string) => (): string => `the result of step ${show(name)}`

/**
 * In a finalizer the effect is interruptible on its own fiber, so that the timeout works. That is a daemon, since Effect
 * passes an interruption on to a fiber's children even while the fiber itself is uninterruptible.
 */
const withTimeout = ({ name, effect }: StepSpec, duration: number): AnyEffect => {
  const message = `Step ${show(name)} took more than its timeout of ${duration} ms.`
  const timed = Effect.timeoutFail(effect, { duration, onTimeout: () => new StepTimedOut({ step: name, message }) })
  return Effect.checkInterruptible((isInterruptible) =>
    isInterruptible ? timed : Effect.flatMap(Effect.forkDaemon(Effect.interruptible(timed)), Fiber.join)
  )
}

/** A step that is in flight, with all that has to be put back when it ends. One finalizer costs less than three. */
export class StepInFlight {
  /** Of the present try. */
  operation: OperationState
  /** What its effect gave in this execution, if it has an undo. */
  result: Exit.Exit<unknown> | undefined
  /** The try that is executing. */
  private current: SlowStep | undefined
  private output: TryOutput | undefined

  constructor(
    readonly branch: Branch,
    readonly spec: StepSpec,
    readonly first: OperationState,
    /** What its `Step.key` is made of. */
    readonly occurrence: string,
    /** If it is an undo, the key of the step. */
    readonly undoes?: string
  ) {
    this.operation = first
  }

  get prefix(): "step" | "undo" {
    return this.undoes === undefined ? "step" : "undo"
  }

  begin(label: string | undefined): void {
    const { steps } = this.branch.execution
    if (label !== undefined && !steps.get(label)?.push(this.first)) steps.set(label, [this.first])
  }

  /** Runs a try and submits its record. */
  readonly execute = (): Effect.Effect<void, never, unknown> => {
    const { branch, spec } = this
    const { execution } = branch
    const { run } = branch.session
    const { name } = spec
    const id = `${this.prefix}:${this.occurrence}:${name}`
    const output = new TryOutput(branch.session, id, spec.isTransactional === true)
    const key = `${run.keyScope ?? run.id}:${id}`
    const enclosure = { label: "a step", step: { name, key, secureKey: this.secureKey, output } }
    this.output = output
    this.current = {
      name,
      scope: this.first.identity?.scope,
      isUndo: this.undoes !== undefined || undefined,
      try: this.operation === this.first ? 1 : tryIn(this.operation.key),
      startedAt: execution.engine.now()
    }
    execution.hasStartedWork = true
    branch.session.stepBegan(this.current)
    branch.session.state.workBegan()
    const isInGroup = branch.isInGroup()
    if (!isInGroup) branch.enclosure = enclosure
    const recorded = spec.record(execution, this.try(this.current, output), this.executed)
    if (!isInGroup) return recorded
    // A group that batches requests goes on with a step on another fiber, which gets only what is in its FiberRefs.
    const inside = onNewBranch(execution, enclosure, recorded)
    return spec.undo && spec.record === recordAfter ? this.outlastingSiblings(inside) : inside
  }

  /** The last try's result goes to the run. */
  end(exit: AnyExit): AnyExit {
    if (this.first.identity) this.branch.follow(this.first)
    return exit
  }

  finish(label: string | undefined): void {
    const { session, steps } = this.branch.execution
    this.executed()
    if (!this.operation.isDelivered) session.drop(this.operation)
    if (label === undefined) return
    const all = steps.get(label)!
    if (all.length === 1) steps.delete(label)
    else all.splice(all.indexOf(this.first), 1)
  }

  /**
   * A new step's key is the next for its name. If it were cut off, a branch beside it might come to that name first on
   * the replay, so then its position is stored first.
   */
  private readonly secureKey = (): Effect.Effect<void> => {
    const { branch, first } = this
    const { session } = branch
    if (!first.identity || first.recordedAs || first.opening || session.isOver) return Effect.void
    if (!first.isReserved) {
      if (!session.matcher.hasPositions || !session.branches.hasRivals(branch)) return Effect.void
      session.matcher.reserve(first)
      session.requireFlush()
    }
    return session.flushIfRequired()
  }

  private readonly executed = (): void => {
    if (!this.current) return
    this.branch.session.parts.slowSteps.ended(this.current)
    this.output!.close()
    this.current = undefined
    this.branch.session.state.workEnded()
    this.branch.enclosure = undefined
  }

  /** A step that a sibling's failure interrupts may have taken effect. It gets time to finish, so that it can be undone. */
  private outlastingSiblings(step: Effect.Effect<void, never, unknown>): Effect.Effect<void, never, unknown> {
    const { branch } = this
    const { session, engine } = branch.execution
    const mayFinish = (): boolean => !session.isOver && branch.isInGroup(({ failure }) => failure !== undefined)
    const outlasting = Effect.uninterruptibleMask((restore) =>
      Effect.flatMap(
        Effect.forkDaemon(restore(step)),
        (fiber) =>
          Effect.onInterrupt(restore(Fiber.join(fiber)), () =>
            Effect.zipRight(
              mayFinish() ? within(engine.clock, session.policy.cancelTimeout, Fiber.await(fiber)) : Effect.void,
              Fiber.interrupt(fiber)
            ))
      )
    )
    return onNewBranch(branch.execution, { label: "a step" }, outlasting)
  }

  private try(current: SlowStep, output: TryOutput): Try {
    const { branch: { execution }, spec, undoes, operation: { key, identity } } = this
    const { name, timeout, codecs } = spec
    const { engine, context } = execution
    const { startedAt } = current
    let effect = timeout === undefined ? spec.effect : withTimeout(spec, timeout)
    if (execution.isTraced) {
      const attributes = { "perdure.run.id": context.runId, "perdure.step": name }
      effect = Effect.withSpan(effect, `perdure.${this.prefix} ${name}`, { attributes, captureStackTrace: false })
    }
    return {
      effect,
      toWrite: (entry) => {
        execution.session.parts.slowSteps.ended(current)
        const withRecord = output.end(entry.outcome.type === "success")
        return (fence) => recordStep(fence, entry, withRecord)
      },
      toEntry: (exit, isDone) => {
        // A step in a finalizer outlives its run's hand-back, which may be what made it fail.
        if (Exit.isFailure(exit) && (execution.isShuttingDown || execution.session.isOver)) return execution.handBack()
        return Eager.map(
          execution.reliably(encodeOrExplain(engine.values, exit, codecs, subjectOf(name))),
          (outcome) => {
            const stands = Exit.isSuccess(exit) && (isDone || outcome.type === "success")
            const undoable = (spec.undo !== undefined && stands) || undefined
            if (undoable) this.result = exit as Exit.Exit<unknown>
            const { scope, follows, fork, seen } = identity ?? {}
            return { type: "step", key, name, startedAt, outcome, undoable, undoes, scope, follows, fork, seen }
          }
        )
      }
    }
  }
}
