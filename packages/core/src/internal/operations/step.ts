import * as Cause from "effect/Cause"
import type * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type Branch, inRun, misuse, unrecorded } from "../replay/execution/branch.ts"
import type { Execution } from "../replay/execution/execution.ts"
import { Retries } from "../replay/execution/retries.ts"
import type { OperationState } from "../replay/journal.ts"
import { occurrenceIn, stepKey } from "../replay/matching/matcher.ts"
import { labelOf } from "../replay/matching/recordIndex.ts"
import * as Eager from "../runtime/eager.ts"
import { type AnyFiber, servicesOf } from "../runtime/fiber.ts"
import { iterationIn } from "../runtime/services.ts"
import type { Entry, StepEntry } from "../state/entry.ts"
import { recordTimer } from "../transitions/journal.ts"
import { show } from "../util/refusal.ts"
import { type AnyExit, decodeExit, principal } from "../values/exit.ts"
import { type Failure, nextDelay } from "../values/retry.ts"
import { callIn, deliver } from "./calls.ts"
import { type AnyEffect, StepInFlight, type StepSpec, subjectOf } from "./tries.ts"

const decode = (
  { engine }: Execution,
  { name, codecs }: StepSpec,
  { outcome }: StepEntry
): ReturnType<typeof decodeExit> => decodeExit(engine.values, outcome, codecs, subjectOf(name))

const resultOf = (execution: Execution, spec: StepSpec, operation: OperationState): Effect.Effect<AnyExit> => {
  const entry = operation.opening as Entry<StepEntry>
  const isOld = entry.seq <= execution.session.journal.loadedLength
  return Eager.catchAll(
    execution.reliably(decode(execution, spec, entry)),
    (error) => Effect.zipRight(execution.refuse(operation, isOld, error.message), Effect.die(error))
  )
}

const backOff = (branch: Branch, key: string, name: string, until: number): Effect.Effect<void> =>
  callIn(branch, branch.execution.take(branch, key), {
    kind: "backoff",
    name,
    print: "",
    holdSlot: false,
    make: Effect.succeed((fence, identity) => recordTimer(fence, identity, until))
  }, () => Effect.void)

const plannedDelay = (
  execution: Execution,
  { retry }: StepSpec,
  { outcome }: StepEntry,
  failures: ReadonlyArray<Failure>
): Effect.Effect<number | undefined> =>
  unrecorded(execution, "a retry policy", nextDelay(retry, outcome.advice, failures.length, Effect.succeed(failures)))

/** Each try and each backoff is an operation of its own, so a retry policy keeps its place through a replay. */
const tries = (step: StepInFlight, keys: Array<string> = [], failures: Array<Failure> = []): AnyEffect => {
  const { branch, spec, first, operation, prefix } = step
  const { execution } = branch
  const keyOf = (kind: string, number: number): string => stepKey(kind, occurrenceIn(first.key), number, spec.name)
  const next = (exit: AnyExit): AnyEffect => {
    if (Exit.isSuccess(exit)) return step.end(exit)
    const entry = operation.opening as Entry<StepEntry>
    failures.push({ at: entry.at, error: principal(exit.cause).error })
    const backoffKey = keyOf(`${prefix}-backoff`, failures.length)
    keys.push(operation.key)
    // If an earlier execution went on, so does this one, whatever the policy says now.
    const wentOn = execution.session.journal.recorded(backoffKey)
    return Effect.flatMap(wentOn ? Effect.succeed(0) : plannedDelay(execution, spec, entry, failures), (delay) => {
      if (delay === undefined) return deliver(branch, keys, step.end(exit))
      keys.push(backoffKey)
      return Effect.flatMap(backOff(branch, backoffKey, spec.name, entry.at + delay), () => {
        step.operation = execution.take(branch, keyOf(prefix, failures.length + 1))
        return tries(step, keys, failures)
      })
    })
  }
  const registered = spec.undo ? registerUndo(step) : Effect.void
  return Effect.flatMap(
    Eager.flatMap(registered, () => execution.perform(operation, step.execute)),
    () => Eager.flatMap(unrecorded(execution, "a schema", resultOf(execution, spec, operation)), next)
  )
}

/** An undo has no label. */
const runTries = (step: StepInFlight, label?: string): AnyEffect =>
  Eager.bracket(() => step.begin(label), () => tries(step), () => step.finish(label))

/** What the step gave, as the run got it. If that could not be stored or read back, it is the value that was refused. */
const undoInput = ({ branch: { execution }, spec, result }: StepInFlight, entry: StepEntry): AnyEffect => {
  const stored = Effect.flatten(execution.reliably(decode(execution, spec, entry)))
  return result
    ? Effect.catchAllCause(stored, (cause) => Cause.isInterruptedOnly(cause) ? Effect.failCause(cause) : result)
    : stored
}

/** An undo runs after the body has ended, with the services that its step had. */
const registerUndo = (step: StepInFlight): Effect.Effect<void, never, unknown> => {
  const { branch: { execution }, spec, operation, first, occurrence } = step
  return Effect.contextWith((services: Context.Context<unknown>) =>
    execution.undos.register(operation, (entry) => {
      const effect = Effect.asVoid(Effect.flatMap(Effect.suspend(() => undoInput(step, entry)), spec.undo!))
      const undo = { ...spec, effect, codecs: {}, retry: spec.undoRetry, undo: undefined }
      const warning = `The undo of step ${show(spec.name)} failed for good. What that step did must be undone by hand.`
      return inRun("An undo", (branch) => {
        const own = execution.take(branch, stepKey("undo", occurrenceIn(first.key), 1, spec.name))
        return runTries(new StepInFlight(branch, undo, own, occurrence, operation.key))
      }).pipe(
        Effect.catchAllCause((cause) => execution.session.isOver ? Effect.interrupt : Effect.logError(warning, cause)),
        Effect.provide(services),
        Effect.asVoid
      )
    })
  )
}

const inFlightTwice = (name: string): AnyEffect =>
  misuse(
    `Two steps named ${show(name)} are in flight at once, so a replay could not tell which result is whose. ` +
      "Name them apart, as with an index or an id, or put each in a Step.scope."
  )

/**
 * Steps of one name may be in flight together if something has led to one of them and not to the other. A replay refuses
 * what was refused before, since a finalizer may have recorded something on the way out.
 */
const isTwinOf = (step: OperationState, other: OperationState): boolean => {
  const [own, others] = [step.identity!, other.identity!]
  if (own.follows !== others.follows) return false
  return (step.isRefused && !step.opening) || (!step.recordedAs && !other.recordedAs && own.seen === others.seen)
}

export const runStep = (branch: Branch, spec: StepSpec, fiber: AnyFiber): AnyEffect => {
  const { execution } = branch
  const { session } = execution
  const services = servicesOf(fiber)
  return Eager.flatMap(execution.find(branch, { kind: "step", name: spec.name, print: "" }), (found) => {
    const operation = found!
    const label = labelOf(operation.identity!)
    const others = execution.steps.get(label)
    const { hasPositions } = session.matcher
    for (const other of others ?? []) {
      if (hasPositions && !isTwinOf(operation, other)) continue
      if (hasPositions) {
        session.matcher.reserve(operation)
        if (!operation.isRefused) session.buffer.add({ type: "refuse", key: operation.key })
        execution.failureTracker.refused(branch)
      }
      return inFlightTwice(spec.name)
    }
    if (!hasPositions || !iterationIn(services)) {
      return runTries(new StepInFlight(branch, spec, operation, occurrenceIn(operation.key)), label)
    }
    const retries = execution.retries ??= new Retries(session.diagnostics)
    const use = retries.begin(operation, spec.effect, services)
    return Effect.tap(
      Effect.tapErrorCause(
        runTries(new StepInFlight(branch, spec, operation, use.occurrence), label),
        (cause) => Effect.sync(() => void (use.result = { error: Cause.squash(cause) }))
      ),
      () => retries.succeeded(use)
    )
  })
}
