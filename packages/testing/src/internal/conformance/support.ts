import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import type { YieldWrap } from "effect/Utils"
import type { Storage, StorageError } from "perdure"

/** Checks by name. Each is the body of an `Effect.gen`, and is given an empty storage. */
export type Checks = Record<
  string,
  (storage: Storage.Service) => Generator<YieldWrap<Effect.Effect<unknown, StorageError, Scope.Scope>>, void, never>
>

type Some<A> = {
  readonly [K in keyof A]?: A[K] extends ReadonlyArray<unknown> | string | undefined ? A[K] : Partial<A[K]>
}

/** A set of changes, of which only some parts are given. */
export const changes = (some: Some<Storage.Changes>): Storage.Changes => ({
  entries: [],
  blobs: [],
  purged: [],
  hints: [],
  origin: undefined,
  ...some,
  runs: { inserted: [], updated: [], ...some.runs },
  tokens: { inserted: [], updated: [], ...some.tokens },
  records: { inserted: [], put: [], deleted: [], ...some.records },
  waitpoints: { inserted: [], deleted: [], ...some.waitpoints },
  tags: { added: [], removed: [], ...some.tags }
})

/** Commits changes, having locked what they update. */
export const commit = (storage: Storage.Service, some: Some<Storage.Changes>): Storage.Operation<void> =>
  storage.transaction((transaction) => {
    const all = changes(some)
    const locks = transaction.lock({ runs: ids(all.runs.updated), tokens: ids(all.tokens.updated) }, true)
    return Effect.zipRight(locks, transaction.write(all))
  })

export const run = (id: string, fields: Partial<Storage.RunRow> & Record<string, unknown> = {}): Storage.RunRow => ({
  id,
  task: "task",
  queue: "queue",
  key: "",
  status: "QUEUED",
  updatedAt: 1,
  rank: 0,
  ...fields
})

export const ids = (rows: ReadonlyArray<{ readonly id: string }>): Array<string> => rows.map((row) => row.id)

export const range = (length: number): Array<number> => Array.from({ length }, (_, index) => index)

/** An id that sorts as its number does. */
export const numbered = (prefix: string, number: number): string => `${prefix}_${String(number).padStart(5, "0")}`

export const everything: Storage.Page = { order: "ascending", limit: 10_000 }

/** JSON with its keys in order, so that equal values have equal text. */
const canonical = (value: unknown): string =>
  JSON.stringify(value, (_, part: unknown) =>
    typeof part === "object" && part !== null && !Array.isArray(part)
      ? Object.fromEntries(Object.entries(part).sort(([left], [right]) => left < right ? -1 : 1))
      : part) ?? "undefined"

export const expectEqual = (what: string, actual: unknown, expected: unknown): void => {
  const [found, wanted] = [canonical(actual), canonical(expected)]
  if (found === wanted) return
  let same = 0
  while (found[same] === wanted[same]) same++
  const start = Math.max(0, same - 200)
  const excerpt = (text: string): string => (start > 0 ? "…" : "") + text.slice(start, start + 600)
  throw new Error(`${what}\n  expected: ${excerpt(wanted)}\n  received: ${excerpt(found)}`)
}

export const expectInAnyOrder = (
  what: string,
  actual: ReadonlyArray<unknown>,
  expected: ReadonlyArray<unknown>
): void => {
  const sorted = (items: ReadonlyArray<unknown>) => items.map(canonical).sort().map((text): unknown => JSON.parse(text))
  expectEqual(what, sorted(actual), sorted(expected))
}

/** The reason that an operation failed for, or `"success"`. */
export const outcome = (operation: Storage.Operation<unknown>): Effect.Effect<StorageError["reason"] | "success"> =>
  Effect.match(operation, { onFailure: (error) => error.reason, onSuccess: () => "success" })

/** Tries again after a conflict, as the engine does. */
export const persistently = <A>(operation: Storage.Operation<A>): Storage.Operation<A> =>
  Effect.retry(operation, { while: (error) => error.reason === "conflict", times: 100 })

export const eventually = (what: string, test: () => boolean): Effect.Effect<void> =>
  Effect.gen(function*() {
    for (let tries = 0; !test(); tries++) {
      if (tries === 2000) throw new Error(`Waited 20 seconds for ${what}`)
      yield* Effect.sleep(10)
    }
  })
