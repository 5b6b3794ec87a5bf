/** Reads text, however an editor or a shell has saved it. */
import * as Effect from "effect/Effect"
import * as Either from "effect/Either"
import { readFile } from "node:fs/promises"
import { misused, type Refusal } from "./exit.ts"

/** Text with its line ends made alike, and the name that a refusal gives it. */
export interface Source {
  readonly name: string
  readonly text: string
}

/** JSON and .env files start with an ASCII character, so in UTF-16 a zero byte gives the order away even with no mark. */
const encodingOf = ([first, second]: Uint8Array): string => {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le"
  return (first === 0xfe && second === 0xff) || first === 0 ? "utf-16be" : "utf-8"
}

/** Files that were joined have a mark at the start of each part, and `copy` ends the whole with Ctrl-Z. */
export const tidy = (text: string): string =>
  text.replace(/\r*\n|\r/g, "\n").replace(/^\ufeff+/gm, "").replace(/\cZ\n?$/, "")

export const lineAt = (text: string, index: number): number => text.slice(0, index).split("\n").length

const decode = (name: string, bytes: Uint8Array): Either.Either<Source, Refusal> => {
  const encoding = encodingOf(bytes)
  const text = tidy(new TextDecoder(encoding).decode(bytes))
  const isSound = !text.includes("\0") &&
    (!text.includes("\ufffd") ||
      Either.isRight(Either.try(() => new TextDecoder(encoding, { fatal: true }).decode(bytes))))
  if (isSound) return Either.right({ name, text })
  const line = lineAt(text, text.search(/[\0\ufffd]/))
  return Either.left(misused(`Line ${line} of ${name} is not UTF-8 or UTF-16 text. Save it as UTF-8.`))
}

export const fromBytes = (name: string, read: () => Promise<Uint8Array>): Effect.Effect<Source, Refusal> =>
  Effect.tryPromise({ try: read, catch: (error) => misused(`Cannot read ${name}: ${(error as Error).message}`) }).pipe(
    Effect.flatMap((bytes) => decode(name, bytes))
  )

export const readTextFile = (path: string): Effect.Effect<Source, Refusal> => fromBytes(path, () => readFile(path))
