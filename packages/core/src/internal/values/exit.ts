import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Option from "effect/Option"
import { InvalidValue, type Issue } from "../../Errors.ts"
import type { StorageError } from "../../StorageError.ts"
import * as Eager from "../runtime/eager.ts"
import { engineFailure, type Outcome } from "../state/outcome.ts"
import { isPerdureError, messageOf, revive } from "../util/refusal.ts"
import { adviceOn, advise } from "./advice.ts"
import { type Codec, describeIssues } from "./schema.ts"
import { scrubbed } from "./scrub.ts"
import type { ReadError, Subject, Values, WriteError } from "./values.ts"

/** The schemas of a task, step or token. */
export interface Codecs {
  readonly success?: Codec | undefined
  readonly error?: Codec | undefined
}

export type AnyExit = Exit.Exit<unknown, unknown>

export const misfit = (subject: Subject) => (issues: ReadonlyArray<Issue>): InvalidValue =>
  new InvalidValue({ message: `The schema refuses ${subject()}: ${describeIssues(issues)}` })

/** The one error that stands for a cause: its first failure, or else its first defect. */
export const principal = (cause: Cause.Cause<unknown>): { readonly error: unknown; readonly isDefect: boolean } => {
  const failure = Cause.failureOption(cause)
  if (Option.isSome(failure)) return { error: failure.value, isDefect: false }
  const error = Option.getOrElse(Cause.dieOption(cause), () => new Error("The effect interrupted itself."))
  return { error, isDefect: true }
}

const encodeSuccess = (
  values: Values,
  value: unknown,
  codec: Codec | undefined,
  subject: Subject
): Effect.Effect<Outcome, WriteError> => {
  const encoded = codec ? Eager.mapError(codec.encode(value), misfit(subject)) : Effect.succeed(value)
  return Eager.map(
    Eager.flatMap(encoded, (encoded) => values.write(encoded, subject)),
    (value) => ({ type: "success", value, form: codec && "schema" })
  )
}

/** Fails if the schema refuses the error, or would refuse to decode what is left of it. */
const encodeError = (codec: Codec, error: unknown, limit: number): Effect.Effect<unknown, unknown> =>
  Effect.flatMap(codec.encode(error), (whole) => {
    const kept = scrubbed(whole, limit)
    return kept === whole ? Effect.succeed(whole) : Effect.as(codec.decode(kept), kept)
  })

/** An error that its schema does not cover is stored as it is, since a run can fail in ways that it did not declare. */
const encodeFailure = (
  values: Values,
  cause: Cause.Cause<unknown>,
  codec: Codec | undefined,
  subject: Subject,
  limit = Infinity
): Effect.Effect<Outcome, WriteError> =>
  Effect.gen(function*() {
    const { error, isDefect } = principal(cause)
    // A small maxValueSize must not refuse the error that says what was too large.
    if (isDefect && isPerdureError(error) && !("cause" in error)) {
      return { ...engineFailure(error), type: "defect", advice: adviceOn(error, true) }
    }
    const encoded = codec && !isDefect ? yield* Effect.option(encodeError(codec, error, limit)) : Option.none()
    return {
      type: isDefect ? "defect" : "failure",
      value: yield* values.write(Option.getOrElse(encoded, () => scrubbed(error, limit)), subject),
      form: Option.isSome(encoded) ? "schema" : isPerdureError(error) ? "perdure" : undefined,
      advice: adviceOn(error, isDefect)
    }
  })

export const encodeExit = (
  values: Values,
  exit: AnyExit,
  codecs: Codecs,
  subject: Subject
): Effect.Effect<Outcome, WriteError> =>
  Exit.isSuccess(exit)
    ? encodeSuccess(values, exit.value, codecs.success, subject)
    : encodeFailure(values, exit.cause, codecs.error, subject)

/** How many characters of each string are left, when an error is too large whole. The first that fits is used. */
const CUTS = [8192, 512]

/** What is left of an error when no cut makes it fit. It is the engine's own JSON, to which no limit applies. */
const gistOf = (cause: Cause.Cause<unknown>): Outcome => {
  const { error, isDefect } = principal(cause)
  const { _tag, name, message = messageOf(error) } = Object(error) as Record<string, unknown>
  const texts = Object.entries({ _tag, name, message }).filter(([, text]) => typeof text === "string")
  const gist = typeof error === "string" ? error : Object.fromEntries(texts)
  const value = `!${JSON.stringify(scrubbed(gist, CUTS.at(-1)))}`
  return { type: isDefect ? "defect" : "failure", value, advice: adviceOn(error, isDefect) }
}

const encodeToFit = (
  values: Values,
  cause: Cause.Cause<unknown>,
  codec: Codec | undefined,
  subject: Subject,
  [limit, ...tighter]: ReadonlyArray<number> = [Infinity, ...CUTS]
): Effect.Effect<Outcome, WriteError> =>
  limit === undefined ? Effect.succeed(gistOf(cause)) : Effect.catchTag(
    encodeFailure(values, cause, codec, subject, limit),
    "TooLarge",
    () => encodeToFit(values, cause, codec, subject, tighter)
  )

/** As `encodeExit`, but an error is cut down to fit, and a result that cannot be stored becomes a final defect that says why. */
export const encodeOrExplain = (
  values: Values,
  exit: AnyExit,
  codecs: Codecs,
  subject: Subject
): Effect.Effect<Outcome, StorageError> =>
  Eager.catchAll(
    Exit.isSuccess(exit)
      ? encodeExit(values, exit, codecs, subject)
      : encodeToFit(values, exit.cause, codecs.error, subject),
    (error) =>
      error._tag === "StorageError"
        ? Effect.fail(error)
        : Effect.succeed<Outcome>({ ...engineFailure(error), type: "defect", advice: "final" })
  )

/** The value or the error of an outcome. Without its schema, one that was encoded stays encoded. */
export const decodeValue = (
  values: Values,
  outcome: Outcome,
  codecs: Codecs,
  subject: Subject
): Effect.Effect<unknown, ReadError> => {
  const stored = values.read(outcome.value, subject)
  if (outcome.form === "perdure") return Effect.map(stored, (error) => revive(error as Error & { _tag: string }))
  const codec = outcome.type === "success" ? codecs.success : outcome.form === "schema" ? codecs.error : undefined
  return codec ? Eager.flatMap(stored, (value) => Eager.mapError(codec.decode(value), misfit(subject))) : stored
}

export const toExit = (outcome: Outcome, value: unknown): AnyExit =>
  outcome.type === "success" ? Exit.succeed(value) : outcome.type === "failure" ? Exit.fail(value) : Exit.die(value)

export const decodeExit = (
  values: Values,
  outcome: Outcome,
  codecs: Codecs,
  subject: Subject
): Effect.Effect<AnyExit, ReadError> =>
  Eager.map(
    decodeValue(values, outcome, codecs, subject),
    (value) => toExit(outcome, outcome.advice === undefined ? value : advise(value, outcome.advice))
  )
