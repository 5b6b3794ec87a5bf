import * as Effect from "effect/Effect"
import { type Storage, StorageError } from "perdure"
import type { Dialect } from "../Dialect.ts"
import type { Row } from "../Driver.ts"
import type { Statement } from "../Statement.ts"
import * as ByName from "./byName.ts"
import * as Claiming from "./claiming.ts"
import { due } from "./due.ts"
import * as Listing from "./listing.ts"
import type { Query, Send } from "./query.ts"

export const ask = <A>(send: Send, { decode, statement }: Query<A>): Storage.Operation<A> =>
  statement === undefined ? Effect.sync(() => decode([])) : Effect.flatMap(send(statement), (rows) => {
    try {
      return Effect.succeed(decode(rows))
    } catch (cause) {
      const message =
        "A stored row is not valid JSON. Something else has changed Perdure's tables: repair or delete it."
      return Effect.fail(new StorageError({ reason: "rejected", message, cause }))
    }
  })

/** Every read is one statement, and so sees one state of the database. */
export const makeReader = (
  dialect: Dialect,
  send: (kind: "find" | "scan", statement: Statement) => Storage.Operation<ReadonlyArray<Row>>
): Storage.Reader => {
  const find = <A>(query: Query<A>) => ask((statement) => send("find", statement), query)
  const scan = <A>(query: Query<A>) => ask((statement) => send("scan", statement), query)
  return {
    get: (keys) => find(ByName.rows(dialect, keys)),
    findRuns: (query) => scan(Listing.runs(dialect, query)),
    findTokens: (query) => scan(Listing.tokens(dialect, query)),
    findRecords: (kind, page) => scan(Listing.records(dialect, kind, page)),
    findWaitpoints: (query) => scan(ByName.waitpoints(dialect, query)),
    journal: (runId, after, type) => find(ByName.journal(dialect, runId, after, type)),
    blobs: (keys) => find(ByName.blobs(dialect, keys)),
    lanes: () => scan(Claiming.lanes(dialect)),
    keys: (queries) => scan(Claiming.keys(dialect, queries)),
    slots: () => scan(Claiming.slots(dialect)),
    counts: (statuses) => scan(Listing.counts(dialect, statuses)),
    due: (now, limit) => scan(due(dialect, now, limit))
  }
}
