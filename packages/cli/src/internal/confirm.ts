/** Asks the person at the terminal before something that is hard to take back. */
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import { createInterface } from "node:readline"
import { failed, type Refusal } from "./exit.ts"
import { flag } from "./options.ts"
import { safeLine } from "./terminal.ts"

export const yes: Options.Options<boolean> = Options.withAlias(
  flag("yes", "Do not ask first. Only a terminal is asked."),
  "y"
)

/** A script is never asked, and nor is a command that has its input piped in. */
export const willAsk = (yes: boolean): boolean => !yes && process.stdin.isTTY && process.stderr.isTTY

/** The terminal edits the line itself, so Ctrl-C is a signal as it is everywhere else. */
const answer = Effect.acquireUseRelease(
  Effect.sync(() => createInterface({ input: process.stdin, terminal: false })),
  (lines) =>
    Effect.async<string>((resume) => {
      lines.once("line", (line) => resume(Effect.succeed(line))).once("close", () => resume(Effect.succeed("")))
    }),
  (lines) => Effect.sync(() => lines.close())
)

/** Fails unless the answer is yes. */
export const confirm = (question: string): Effect.Effect<void, Refusal> =>
  Effect.gen(function*() {
    process.stderr.write(`${safeLine(question)} [y/N] `)
    if (!/^y(es)?$/i.test((yield* answer).trim())) yield* failed("Nothing was done.")
  })
