/** How a command ends: what it says of a failure, and with which exit code. */
import * as ValidationError from "@effect/cli/ValidationError"
import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { constants } from "node:os"
import { note, write } from "./terminal.ts"

const codes = { failed: 1, misused: 2, runFailed: 3, found: 4 } as const

/** A failure that the command itself has found. */
export class Refusal extends Data.TaggedError("Refusal")<{
  readonly kind: keyof typeof codes
  readonly message: string
}> {}

export const failed = (message: string): Refusal => new Refusal({ kind: "failed", message })

export const misused = (message: string): Refusal => new Refusal({ kind: "misused", message })

const BAD_INPUT: ReadonlyArray<unknown> = ["InvalidOption", "InvalidPayload", "InvalidValue", "TooLarge"]

const codeOf = (error: unknown): number => {
  if (error instanceof Refusal) return codes[error.kind]
  const isBadInput = ValidationError.isValidationError(error) || BAD_INPUT.includes((error as Refusal | null)?._tag)
  return isBadInput ? codes.misused : codes.failed
}

/** The parser prints its own complaints. An expected failure needs no stack, and a defect does. */
const explain = (cause: Cause.Cause<unknown>): string => {
  const error = Cause.squash(cause)
  if (ValidationError.isValidationError(error)) return "Add --help to see what the command takes."
  const isExpected = Cause.isFailure(cause) && error instanceof Error && error.message !== ""
  return `perdure: ${isExpected ? error.message : Cause.pretty(cause, { renderErrorCause: true })}`
}

/** Reports a failure, and sets the exit code. */
export const conclude = <E>(command: Effect.Effect<void, E>): Effect.Effect<void> =>
  Effect.catchAllCause(command, (cause) => {
    process.exitCode = codeOf(Cause.squash(cause))
    return note(explain(cause))
  })

let stoppedBy: "SIGINT" | "SIGTERM" = "SIGINT"

/** Listens for the ways in which a command is ended from outside. */
export const watchForEnd = (): void => {
  process.once("SIGTERM", () => stoppedBy = "SIGTERM")
  // A reader such as `head` may close the pipe, and then there is nobody left to print for.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code !== "EPIPE") throw error
    process.exit()
  })
}

/** Makes a signal the normal end of a command that serves until it gets one. */
export const endsWellWhenStopped = Effect.addFinalizer((exit) =>
  Effect.sync(() => {
    if (Exit.isInterrupted(exit)) process.exitCode = 0
  })
)

/** Ends the process even if the user's module has left a timer or a socket open, once all output has been taken. */
export const exit = (result: Exit.Exit<unknown, unknown>): void => {
  // `conclude` does not get to run after a signal, and shutting down can go wrong too.
  if (Exit.isFailure(result) && !Cause.isInterruptedOnly(result.cause)) {
    process.exitCode = codes.failed
    write(process.stderr, explain(result.cause))
  }
  if (Exit.isFailure(result)) process.exitCode ??= 128 + constants.signals[stoppedBy]
  process.stdout.write("", () => process.stderr.write("", () => process.exit()))
}
