import { describe, expect, it } from "@effect/vitest"
import { Effect, Either, FastCheck } from "effect"
import { writeFileSync } from "node:fs"
import { freshFile } from "../../../test/support/storages.ts"
import { parseJson, parseJsonLines, readSource, type Source } from "../src/internal/payloads.ts"

const reading = <A, E>(parse: (source: Source) => Effect.Effect<A, E>) => (content: string | Uint8Array) =>
  Effect.scoped(Effect.gen(function*() {
    const file = yield* freshFile
    writeFileSync(file, content)
    return yield* parse((yield* readSource(undefined, file))!)
  }))

const one = reading(parseJson)
const lines = reading((source) => Effect.map(parseJsonLines(source), (all) => all.map(({ value }) => value)))

const utf16 = (text: string) => Buffer.from(text, "utf16le")

const waysToSave: Record<string, (text: string) => string | Uint8Array> = {
  "with a byte-order mark": (text) => `\ufeff${text}`,
  "with CRLF": (text) => text.replaceAll("\n", "\r\n"),
  "with CR": (text) => text.replaceAll("\n", "\r"),
  "with blank lines": (text) => `\n${text.replaceAll("\n", "\n \t\n")}\n`,
  "joined from parts by copy": (text) => `${text.replace(/^/gm, "\ufeff")}\x1a`,
  "in UTF-16": (text) => utf16(`\ufeff${text.replaceAll("\n", "\r\n")}`),
  "in big-endian UTF-16": (text) => utf16(`\ufeff${text}`).swap16(),
  "in UTF-16 with no mark": utf16,
  "in big-endian UTF-16 with no mark": (text) => utf16(text).swap16()
}

describe("payload files", () => {
  const values = [
    { name: "Zoë 😀 \ufffd", note: "a\r\nb", id: "12345678901234567890" },
    [1.5e20, 0.1234567890123456],
    null
  ]

  for (const [way, save] of Object.entries(waysToSave)) {
    it.effect(`read the same ${way}`, () =>
      Effect.gen(function*() {
        expect(yield* one(save(JSON.stringify(values, undefined, 2)))).toEqual(values)
        expect(yield* lines(save(values.map((value) => `${JSON.stringify(value)}\n`).join("")))).toEqual(values)
      }))
  }

  it.effect("are refused with the line and the cause", () =>
    Effect.gen(function*() {
      const cases = [
        [one(`{\n  "a": 1,\n  "b": nope,\n  "c": 3\n}`), /^Line 3 .* not JSON/],
        [one(`{\n  "a": 1\n  "b": 2\n}`), /^Line 3 .* not JSON/],
        [one(`{\r\n  "a": 1,\r\n`), /^Line 2 .* not JSON/],
        [one(`1\n2\n`), /^Line 2 .* add --batch/],
        [one(" \n"), /no JSON/],
        [lines(`1\r\n\r\n{\r\n`), /^Line 3 .* not JSON/],
        [lines(Buffer.from(`1\n"Zoë"\n`, "latin1")), /^Line 2 .* Save it as UTF-8/],
        [lines(`1\n{"id":1234567890123456789}`), /^Line 2 .* 1234567890123456789, which a number cannot hold/],
        [lines(`1e999`), /^Line 1 .* cannot hold/],
        [lines(`1\n{"$type":"Date","value":"tomorrow"}`), /^Line 2 .* "Date"/]
      ] as const
      for (const [read, cause] of cases) expect((yield* Effect.flip(read)).message).toMatch(cause)
    }))

  it.effect("give values or a refusal, whatever their bytes", () =>
    Effect.gen(function*() {
      const damaged = FastCheck.tuple(FastCheck.json(), FastCheck.nat(40), FastCheck.uint8Array({ maxLength: 3 }))
        .map(([json, at, bytes]) => Buffer.concat([Buffer.from(json.slice(0, at)), bytes, Buffer.from(json.slice(at))]))
      const outcomes = new Set<string>()
      for (
        const bytes of FastCheck.sample(FastCheck.oneof(damaged, FastCheck.uint8Array()), { seed: 8, numRuns: 300 })
      ) {
        for (const result of [yield* Effect.either(one(bytes)), yield* Effect.either(lines(bytes))]) {
          outcomes.add(Either.isLeft(result) ? result.left._tag : "value")
        }
      }
      expect([...outcomes].sort()).toEqual(["Refusal", "value"])
    }))
})
