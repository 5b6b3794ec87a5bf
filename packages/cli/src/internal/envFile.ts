/** Reads `.env`, or the files that `--env-file` names, into the environment. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { existsSync, statSync } from "node:fs"
import { parseEnv } from "node:util"
import { misused, type Refusal } from "./exit.ts"
import { readTextFile, type Source } from "./source.ts"
import { note } from "./terminal.ts"

const DEFAULT_FILE = ".env"

/** The environment as it was before any file was read. */
export const realEnvironment: NodeJS.ProcessEnv = { ...process.env }

let consulted: ReadonlyArray<string> = [DEFAULT_FILE]

/** The files that were read, or would have been if they were there. */
export const envFiles = (): ReadonlyArray<string> => consulted

/**
 * A line, or several if a quoted value spans them. Node.js's parser joins a line that it cannot read to the next
 * one's name, and takes some comments for variables, so it is given one checked entry at a time.
 */
const ENTRY =
  /[^\S\n]*(?:(?:export[^\S\n]+)?([\w.-]+)[^\S\n]*=[^\S\n]*(?:("[^"]*"|'[^']*'|`[^`]*`)[^\S\n]*(?:#[^\n]*)?(?=\n|$)|([^\n]*))|([^\n]*))\n?/g

/** What other readers of such files take to mean something else is not guessed at. A value may be secret, so none is repeated. */
const variableOf = (name: string, quoted: string | undefined, bare: string): Either.Either<string, string> => {
  if (/^["'`“”‘’]/.test(bare)) return Either.left(`does not have the value of ${name} within one pair of plain quotes`)
  if (/(^|\S)#/.test(bare.replace(/\s#.*/, "")) && !/^#(\s|$)/.test(bare)) {
    return Either.left(
      `has a # in the value of ${name}. Put the value in quotes, or a space on each side of a comment's #`
    )
  }
  const value = quoted ?? bare.replace(/(^|\s)#.*/, "").trim()
  if (!value.startsWith("'") && value.includes("${")) {
    return Either.left(
      `has \${...} in the value of ${name}, which is not expanded. To mean it as text, use single quotes`
    )
  }
  return Either.right((parseEnv(`VALUE=${value}\n`) as NodeJS.Dict<string>).VALUE ?? "")
}

/** Each variable, or what is wrong with its line. */
const parse = ({ name: file, text }: Source): Array<Either.Either<readonly [string, string], Refusal>> => {
  let next = 1
  return [...text.matchAll(ENTRY)].flatMap(([whole, name, quoted, bare = "", other = ""]) => {
    const line = next
    next += whole.split("\n").length - 1
    if (name === undefined && /^(#|$)/.test(other)) return []
    const entry = name === undefined
      ? Either.left("is not NAME=value or a # comment")
      : Either.map(variableOf(name, quoted, bare), (value) => [name, value] as const)
    return [Either.mapLeft(entry, (problem) => misused(`Line ${line} of ${file} ${problem}.`))]
  })
}

const readNamed = (file: string) =>
  file === ""
    ? misused("--env-file needs the name of a file.")
    : Effect.flatMap(readTextFile(file), (source) => Either.all(parse(source)))

/** It may be written for another program, or be a Python environment's folder, so nothing in it stops a command. */
const readDefault = Effect.gen(function*() {
  if (!existsSync(DEFAULT_FILE) || statSync(DEFAULT_FILE).isDirectory()) return []
  const source = yield* Effect.either(readTextFile(DEFAULT_FILE))
  if (Either.isLeft(source)) return yield* Effect.as(note(`perdure: ${source.left.message} The file is left out.`), [])
  const [faults, variables] = yield* Effect.partition(parse(source.right), (entry) => entry)
  for (const { message } of faults) yield* note(`perdure: ${message} The line is left out.`)
  return variables
})

/** The real environment wins over every file, and a later line or file over an earlier one. */
export const loadEnvFiles = (named: ReadonlyArray<string>): Effect.Effect<void, Refusal> =>
  Effect.gen(function*() {
    if (named.length > 0) consulted = named
    const variables = named.length > 0 ? (yield* Effect.forEach(named, readNamed)).flat() : yield* readDefault
    for (const [name, value] of new Map(variables)) process.env[name] ??= value
  })
