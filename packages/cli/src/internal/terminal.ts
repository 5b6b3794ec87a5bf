/** All output goes through here, so that no text of a user's can give orders to the terminal. */
import * as Console from "effect/Console"
import * as Effect from "effect/Effect"
import { format, stripVTControlCharacters } from "node:util"

/** Control characters, line separators, and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu

const escape = (character: string): string =>
  character === "\n" ? "\\n" : `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`

/** Shows each unsafe character as its JSON escape, which also leaves JSON meaning what it did. */
export const safeLine = (text: string): string => text.replace(UNSAFE, escape)

/** As `safeLine`, but it keeps line breaks. */
export const safeText = (text: string): string => text.split(/\r?\n/).map(safeLine).join("\n")

export const write = (stream: NodeJS.WriteStream, text: string): void => void stream.write(`${safeText(text)}\n`)

/** Prints a command's result. */
export const print = (text: string): Effect.Effect<void> => Effect.sync(() => write(process.stdout, text))

/** Prints a part of a result, with no line break of its own, at the pace of whoever reads it. */
export const printPart = (text: string): Effect.Effect<void> =>
  Effect.async((resume) => void process.stdout.write(safeText(text), () => resume(Effect.void)))

/** Prints a remark for the person at the terminal, which is no part of the result. */
export const note = (text: string): Effect.Effect<void> => Effect.sync(() => write(process.stderr, text))

export const isInteractive = (stream: NodeJS.WriteStream): boolean => stream.isTTY && process.env.TERM !== "dumb"

/** The argument parser always colours its help, and repeats bad arguments as they came. */
export const withSafeConsole = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  Console.consoleWith((console) => {
    const plain = (parts: ReadonlyArray<unknown>): string => stripVTControlCharacters(format(...parts)).trimEnd()
    return Console.withConsole(effect, {
      ...console,
      log: (...parts) => print(plain(parts)),
      error: (...parts) => note(plain(parts))
    })
  })
