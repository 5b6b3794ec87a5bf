import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { StepTimedOut } from "../../Errors.ts"
import type { Entry, StepEntry } from "../state/entry.ts"
import { recordStep, recordTimer } from "../transitions/record.ts"
import * as Eager from "../util/eager.ts"
import { show } from "../util/refusal.ts"
import { type AnyExit, type Codecs, decodeExit, encodeOrExplain, principal } from "../values/exit.ts"
import { type Failure, nextDelay, type RetryPlan } from "../values/retry.ts"
import { aside, type Branch, inRun, misuse } from "./branch.ts"
import { callIn, deliver } from "./calls.ts"
import type { Execution } from "./execution.ts"
import type { Slot } from "./journal.ts"

type AnyEffect = Effect.Effect<unknown, unknown, unknown>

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
}

/** One try of a step. */
export interface Try {
  readonly effect: AnyEffect
  readonly toEntry: (exit: AnyExit) => Effect.Effect<StepEntry>
}

/** Tells a step from the others of its name, and from its own undo. */
interface Place {
  readonly prefix: "step" | "undo"
  readonly occurrence: number
  readonly undoes?: string
}

/** The usual way: run the effect, then write its result in the next group commit. */
export const recordAfter: StepSpec["record"] = ({ session }, { effect, toEntry }, done) =>
  Effect.flatMap(
    Effect.exit(effect),
    (exit) => {
      const written = Eager.map(toEntry(exit), (entry) => {
        session.write((fence) => recordStep(fence, entry))
        done()
      })
      // What the step did has been done, so its record is made even if the run is being stopped.
      return Eager.isDone(written) ? written : Effect.uninterruptible(written)
    }
  )

const keyOf = (kind: string, { occurrence }: Place, number: number, name: string): string =>
  `${kind}:${occurrence}:${number}:${name}`

const subjectOf = (name: string) => (): string => `the result of step ${show(name)}`

const tryOf = (execution: Execution, spec: StepSpec, place: Place, key: string): Try => {
  const { name, timeout, codecs } = spec
  const { engine, context } = execution
  const startedAt = engine.now()
  let effect = spec.effect
  if (timeout !== undefined) {
    const message = `Step ${show(name)} took more than its timeout of ${timeout} ms.`
    effect = Effect.timeoutFail(effect, {
      duration: timeout,
      onTimeout: () => new StepTimedOut({ step: name, message })
    })
  }
  if (execution.isTraced) {
    const attributes = { "perdure.run.id": context.runId, "perdure.step": name }
    effect = Effect.withSpan(effect, `perdure.${place.prefix} ${name}`, { attributes, captureStackTrace: false })
  }
  return {
    effect,
    toEntry: (exit) =>
      Eager.map(execution.reliably(encodeOrExplain(engine.values, exit, codecs, subjectOf(name))), (outcome) => {
        const undoable = (spec.undo !== undefined && outcome.type === "success") || undefined
        return { type: "step", key, name, startedAt, outcome, undoable, undoes: place.undoes }
      })
  }
}

const resultOf = (execution: Execution, { name, codecs }: StepSpec, { outcome }: StepEntry): Effect.Effect<AnyExit> =>
  Eager.catchAll(execution.reliably(decodeExit(execution.engine.values, outcome, codecs, subjectOf(name))), Effect.die)

const backOff = (execution: Execution, key: string, name: string, until: number): Effect.Effect<void> =>
  callIn(execution, execution.session.journal.take(key), "", {
    kind: "backoff",
    name,
    print: "",
    holdSlot: false,
    make: Effect.succeed((fence, identity) => recordTimer(fence, identity, until))
  }, () => Effect.void)

/** A step that is in flight, with all that has to be put back when it ends. One finalizer costs less than three. */
class Flight {
  slot: Slot | undefined
  private isExecuting = false

  constructor(readonly branch: Branch, readonly spec: StepSpec, readonly place: Place) {}

  /** Runs a try and submits its record. */
  readonly execute = (): Effect.Effect<void, never, unknown> => {
    const { branch, spec, place } = this
    const { execution } = branch
    const { run } = execution.session
    const key = `${run.keyScope ?? run.id}:${place.prefix}:${place.occurrence}:${spec.name}`
    this.isExecuting = true
    execution.session.busy++
    branch.enclosure = { label: "a step", step: { name: spec.name, key } }
    return spec.record(execution, tryOf(execution, spec, place, this.slot!.key), this.executed)
  }

  private readonly executed = (): void => {
    if (!this.isExecuting) return
    this.isExecuting = false
    this.branch.execution.session.busy--
    this.branch.enclosure = undefined
  }

  land(): void {
    this.executed()
    if (this.slot) this.branch.execution.session.turnstile.drop(this.slot)
  }
}

/** Each try and each backoff is an operation of its own, so a retry policy keeps its place through a replay. */
const tries = (flight: Flight, keys: Array<string> = [], failures: Array<Failure> = []): AnyEffect => {
  const { branch: { execution }, spec, place } = flight
  const { journal } = execution.session
  const number = failures.length + 1
  const slot = flight.slot = journal.take(keyOf(place.prefix, place, number, spec.name))
  const next = (exit: AnyExit): AnyEffect => {
    if (Exit.isSuccess(exit)) return exit
    const entry = slot.opening as Entry<StepEntry>
    const backoffKey = keyOf(`${place.prefix}-backoff`, place, number, spec.name)
    keys.push(slot.key)
    failures.push({ at: entry.at, error: principal(exit.cause).error })
    // If an earlier execution went on, so does this one, whatever the policy says now.
    const delay = journal.recorded(backoffKey) ? Effect.succeed(0) : plannedDelay(execution, spec, entry, failures)
    return Effect.flatMap(delay, (delay) => {
      if (delay === undefined) return deliver(execution, keys, exit)
      keys.push(backoffKey)
      return Effect.flatMap(
        backOff(execution, backoffKey, spec.name, entry.at + delay),
        () => tries(flight, keys, failures)
      )
    })
  }
  const registered = spec.undo ? registerUndo(execution, spec, place, slot) : Effect.void
  return Effect.flatMap(
    Eager.flatMap(registered, () => execution.perform(slot, flight.execute)),
    () => Eager.flatMap(aside(execution, "a schema", resultOf(execution, spec, slot.opening as StepEntry)), next)
  )
}

const fly = (flight: Flight, names?: Set<string>): AnyEffect =>
  Eager.bracket(() => names?.add(flight.spec.name), () => tries(flight), () => {
    flight.land()
    names?.delete(flight.spec.name)
  })

const plannedDelay = (
  execution: Execution,
  { retry }: StepSpec,
  { outcome }: StepEntry,
  failures: ReadonlyArray<Failure>
): Effect.Effect<number | undefined> =>
  aside(execution, "a retry policy", nextDelay(retry, outcome.advice, failures.length, Effect.succeed(failures)))

/** An undo runs after the body has ended, with the services that its step had. */
const registerUndo = (
  execution: Execution,
  step: StepSpec,
  place: Place,
  slot: Slot
): Effect.Effect<void, never, unknown> =>
  Effect.contextWith((services: Context.Context<unknown>) =>
    execution.undos.register(slot, (entry) => {
      const effect = Effect.asVoid(
        Effect.flatMap(Effect.flatten(Effect.suspend(() => resultOf(execution, step, entry))), step.undo!)
      )
      const spec = { ...step, effect, codecs: {}, retry: step.undoRetry, undo: undefined }
      const warning = `The undo of step ${show(step.name)} failed for good. What that step did must be undone by hand.`
      return inRun("An undo", (branch) => fly(new Flight(branch, spec, { ...place, prefix: "undo", undoes: slot.key })))
        .pipe(
          Effect.catchAllCause((cause) =>
            execution.session.isOver ? Effect.interrupt : Effect.logError(warning, cause)
          ),
          Effect.provide(services),
          Effect.asVoid
        )
    })
  )

export const runStep = (branch: Branch, spec: StepSpec): AnyEffect => {
  const { execution } = branch
  const { name } = spec
  if (execution.steps.has(name)) {
    return misuse(
      `Two steps named ${show(name)} are in flight at once, so a replay could not tell which result is whose. ` +
        "Name them apart, as with an index or an id."
    )
  }
  const occurrence = execution.session.journal.occurrence(`step:${name}`)
  return fly(new Flight(branch, spec, { prefix: "step", occurrence }), execution.steps)
}
