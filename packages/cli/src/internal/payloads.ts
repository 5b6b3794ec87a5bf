/** Reads JSON and JSON Lines from an argument, a file or standard input. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { once } from "node:events"
import { fstatSync } from "node:fs"
import { buffer } from "node:stream/consumers"
import { misused, type Refusal } from "./exit.ts"
import { loadWire } from "./json.ts"
import { fromBytes, lineAt, readTextFile, type Source, tidy } from "./source.ts"

/** A value, and the line that it starts on. */
export interface Parsed {
  readonly value: unknown
  readonly line: number
}

const standardInput = fromBytes("standard input", () => buffer(process.stdin))

/** A program that starts this one often gives it a socket that it will never write to or close. */
const isInputOffered: Effect.Effect<boolean> = Effect.suspend(() => {
  const input = fstatSync(0)
  if (!input.isSocket()) return Effect.succeed(input.isFIFO() || input.isFile())
  return Effect.promise((signal) => once(process.stdin, "readable", { signal })).pipe(
    Effect.timeoutTo({ duration: "500 millis", onSuccess: () => true, onTimeout: () => false })
  )
})

/** The text that a command was given, if it was given any. `-` names standard input, which is also read if it is piped. */
export const readSource = (
  argument: string | undefined,
  file: string | undefined
): Effect.Effect<Source | undefined, Refusal> =>
  Effect.gen(function*() {
    if (argument !== undefined && file !== undefined) return yield* misused("Give JSON or --file, but not both.")
    if (argument === "-" || file === "-") return yield* standardInput
    if (argument !== undefined) return { name: "the argument", text: tidy(argument) }
    if (file !== undefined) return yield* readTextFile(file)
    const piped = (yield* isInputOffered) ? yield* standardInput : undefined
    return piped?.text.trim() ? piped : undefined
  })

const faultIn = (text: string): string | undefined =>
  Either.match(Either.try(() => JSON.parse(text)), {
    onLeft: (error) => (error as Error).message,
    onRight: () => undefined
  })

/** The parser does not always say where it stopped, so this looks for the fewest lines that fail before their end. */
const faultyLine = (text: string): number => {
  const lines = text.trimEnd().split("\n")
  let [low, high] = [1, lines.length]
  while (low < high) {
    const middle = (low + high) >> 1
    const start = `${lines.slice(0, middle).join("\n")}\n`
    const fault = faultIn(start)
    const isCutShort = fault === undefined || fault.includes("end of JSON") ||
      fault.includes(`position ${start.length}`)
    if (isCutShort) low = middle + 1
    else high = middle
  }
  return low
}

/** An id of 19 digits would quietly become another id. */
const inexactNumber = (text: string): RegExpExecArray | undefined =>
  /\d{16}|e\+?\d{3}/i.test(text)
    ? [...text.matchAll(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.e+-]*/gi)].find(([token]) =>
      /^-?\d+$/.test(token)
        ? String(Number(token)) !== token && !Number.isSafeInteger(Number(token))
        : Math.abs(Number(token)) === Infinity
    )
    : undefined

const parse = (
  { name, text }: Source,
  firstLine: number,
  revive: (json: unknown) => unknown,
  hint = ""
): Either.Either<Parsed, Refusal> =>
  Either.gen(function*() {
    const at = (line: number, problem: string) => misused(`Line ${firstLine + line - 1} of ${name} ${problem}`)
    const json: unknown = yield* Either.try({
      try: () => JSON.parse(text),
      catch: (error) => {
        const fault = (error as Error).message.replace(/( in JSON)? at position .*/, "").replace(/, (\.\.\.)?".*/s, "")
        return at(faultyLine(text), `is not JSON: ${fault}.${hint}`)
      }
    })
    const inexact = inexactNumber(text)
    if (inexact) {
      const cure = `Write it as a string, or as {"$type":"bigint","value":"..."}.`
      yield* Either.left(
        at(lineAt(text, inexact.index), `has ${inexact[0]}, which a number cannot hold exactly. ${cure}`)
      )
    }
    const value = yield* Either.try({
      try: () => revive(json),
      catch: (error) => at(1, `has a value that cannot be read. ${(error as Error).message}`)
    })
    return { value, line: firstLine }
  })

const hintFor = ({ name, text }: Source): string => {
  const lines = text.trim().split("\n")
  if (lines.length > 1 && faultIn(lines[0]!) === undefined) return " If it has a payload on each line, add --batch."
  return name === "the argument" ? ` Quote JSON for the shell, as in '{"name":"Ada"}' or '"text"', or use --file.` : ""
}

/** One JSON value. */
export const parseJson = (source: Source): Effect.Effect<unknown, Refusal> =>
  Effect.gen(function*() {
    if (source.text.trim() === "") return yield* misused(`There is no JSON in ${source.name}.`)
    const { Value } = yield* loadWire
    return (yield* parse(source, 1, Value.decode, hintFor(source))).value
  })

/** Whether it is one JSON array and no more, which as a batch could be meant as one payload or as many. */
export const isOneArray = ({ text }: Source): boolean => text.trimStart().startsWith("[") && !faultIn(text.trim())

/** A JSON value from each line that is not blank. */
export const parseJsonLines = ({ name, text }: Source): Effect.Effect<Array<Parsed>, Refusal> =>
  Effect.flatMap(loadWire, ({ Value }) =>
    Either.all(
      text.split("\n").flatMap((line, index) =>
        line.trim() === ""
          ? []
          : [parse({ name, text: line.trim() }, index + 1, Value.decode, " A batch has a whole payload on each line.")]
      )
    ))
