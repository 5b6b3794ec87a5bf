import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { StepTimedOut } from "../../Errors.ts"
import type { Entry, StepEntry } from "../state/entry.ts"
import { recordStep, recordTimer } from "../transitions/record.ts"
import { show } from "../util/refusal.ts"
import { type AnyExit, type Codecs, decodeExit, encodeOrExplain, principal } from "../values/exit.ts"
import { type Failure, nextDelay, type RetryPlan } from "../values/retry.ts"
import { enclosed, misuse } from "./branch.ts"
import { callIn, deliver } from "./calls.ts"
import type { Execution } from "./execution.ts"

type AnyEffect = Effect.Effect<unknown, unknown, unknown>

export interface StepSpec {
  readonly name: string
  readonly effect: AnyEffect
  readonly codecs: Codecs
  readonly retry: RetryPlan | undefined
  readonly timeout: number | undefined
  readonly undo?: ((value: unknown) => AnyEffect) | undefined
  readonly undoRetry?: RetryPlan | undefined
  /** Runs a try and records it. */
  readonly record: (execution: Execution, attempt: Try) => Effect.Effect<void, never, unknown>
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
export const recordAfter: StepSpec["record"] = ({ session }, { effect, toEntry }) =>
  Effect.map(
    Effect.flatMap(Effect.exit(effect), toEntry),
    (entry) => session.write((fence) => recordStep(fence, entry))
  )

const keyOf = (kind: string, { occurrence }: Place, number: number, name: string): string =>
  `${kind}:${occurrence}:${number}:${name}`

const subjectOf = (name: string) => (): string => `the result of step ${show(name)}`

const tryOf = (execution: Execution, spec: StepSpec, place: Place, key: string): Try => {
  const { name, timeout, codecs } = spec
  const { engine, session, context } = execution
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
  const step = { name, key: `${session.run.id}:${place.prefix}:${place.occurrence}:${name}` }
  return {
    effect: enclosed(execution, { label: "a step", step }, effect),
    toEntry: (exit) =>
      Effect.map(execution.reliably(encodeOrExplain(engine.values, exit, codecs, subjectOf(name))), (outcome) => {
        const undoable = (spec.undo !== undefined && outcome.type === "success") || undefined
        return { type: "step", key, name, startedAt, outcome, undoable, undoes: place.undoes }
      })
  }
}

const resultOf = (execution: Execution, { name, codecs }: StepSpec, { outcome }: StepEntry): Effect.Effect<AnyExit> =>
  Effect.orDie(execution.reliably(decodeExit(execution.engine.values, outcome, codecs, subjectOf(name))))

const backOff = (execution: Execution, key: string, name: string, until: number): Effect.Effect<void> =>
  callIn(execution, execution.session.journal.take(key), "", {
    kind: "backoff",
    name,
    print: "",
    make: Effect.succeed((fence, identity) => recordTimer(fence, identity, until))
  }, () => Effect.void)

/** Each try and each backoff is an operation of its own, so a retry policy keeps its place through a replay. */
const tries = (execution: Execution, spec: StepSpec, place: Place): AnyEffect =>
  Effect.gen(function*() {
    const { session } = execution
    const { name } = spec
    const keys: Array<string> = []
    const failures: Array<Failure> = []
    for (let number = 1;; number++) {
      const slot = session.journal.take(keyOf(place.prefix, place, number, name))
      const start = Effect.suspend(() =>
        session.during(spec.record(execution, tryOf(execution, spec, place, slot.key)))
      )
      yield* execution.perform(slot, start)
      const entry = slot.opening as Entry<StepEntry>
      const exit = yield* session.during(resultOf(execution, spec, entry), true)
      if (Exit.isSuccess(exit)) {
        if (!spec.undo) return exit.value
        // An undo runs after the body has ended, with the services that its step had.
        const undo = undoOf(execution, spec, { ...place, undoes: slot.key }, exit.value)
        execution.undos.push(Effect.provide(undo, yield* Effect.context<unknown>()))
        return exit.value
      }
      keys.push(slot.key)
      failures.push({ at: entry.at, error: principal(exit.cause).error })
      const backoffKey = keyOf(`${place.prefix}-backoff`, place, number, name)
      // If an earlier execution went on, so does this one, whatever the policy says now.
      const delay = session.journal.recorded(backoffKey)
        ? 0
        : yield* plannedDelay(execution, spec, entry, failures)
      if (delay === undefined) return yield* deliver(execution, keys, exit)
      keys.push(backoffKey)
      yield* backOff(execution, backoffKey, name, entry.at + delay)
    }
  })

const plannedDelay = (
  execution: Execution,
  { retry }: StepSpec,
  { outcome }: StepEntry,
  failures: ReadonlyArray<Failure>
): Effect.Effect<number | undefined> =>
  execution.session.during(
    enclosed(
      execution,
      { label: "a retry policy" },
      nextDelay(retry, outcome.advice, failures.length, Effect.succeed(failures))
    ),
    true
  )

const undoOf = (
  execution: Execution,
  step: StepSpec,
  place: Place,
  value: unknown
): Effect.Effect<void, never, unknown> => {
  const effect = Effect.asVoid(Effect.suspend(() => step.undo!(value)))
  const spec = { ...step, effect, codecs: {}, retry: step.undoRetry, undo: undefined }
  const warning = `The undo of step ${show(step.name)} failed for good. What that step did must be undone by hand.`
  return Effect.catchAllCause(
    Effect.asVoid(tries(execution, spec, { ...place, prefix: "undo" })),
    (cause) => execution.session.isOver ? Effect.interrupt : Effect.logError(warning, cause)
  )
}

export const runStep = (execution: Execution, spec: StepSpec): AnyEffect => {
  const { name } = spec
  if (execution.steps.has(name)) {
    return misuse(
      `Two steps named ${show(name)} are in flight at once, so a replay could not tell which result is whose. ` +
        "Name them apart, as with an index or an id."
    )
  }
  const occurrence = execution.session.journal.occurrence(`step:${name}`)
  return Effect.uninterruptibleMask((restore) => {
    execution.steps.add(name)
    return Effect.flatMap(Effect.exit(restore(tries(execution, spec, { prefix: "step", occurrence }))), (exit) => {
      execution.steps.delete(name)
      return exit
    })
  })
}
