import type { Storage } from "perdure"
import type { Row } from "../Driver.ts"
import { param, sql, type Statement } from "../Statement.ts"

/** A read: its statement, which is absent when the answer is known to be empty, and how to make sense of the rows. */
export interface Query<A> {
  readonly statement: Statement | undefined
  readonly decode: (rows: ReadonlyArray<Row>) => A
}

/** Sends a statement to the database. */
export type Send = (statement: Statement) => Storage.Operation<ReadonlyArray<Row>>

export const parse = <A>(doc: unknown): A => JSON.parse(doc as string) as A

/** A read whose only column is `doc`. */
export const documents = <A>(statement: Statement | undefined): Query<Array<A>> => ({
  statement,
  decode: (rows) => rows.map(([doc]) => parse<A>(doc))
})

/** A number as a parameter. The cast also stops SQLite from preparing the statement anew for each limit. */
export const integer = (value: number): Statement => sql`CAST(${param(clamp(value))} AS bigint)`

/** Lets `Infinity` stand for no limit. */
export const clamp = (value: number): number =>
  Math.max(Number.MIN_SAFE_INTEGER, Math.min(Math.floor(value), Number.MAX_SAFE_INTEGER))

/** Ordered strings hold no surrogates, so this is the database's order too. */
export const byText = (left: string, right: string): number => left < right ? -1 : left > right ? 1 : 0

export const byRecordKey = (left: Storage.RecordKey, right: Storage.RecordKey): number =>
  byText(left.kind, right.kind) || byText(left.id, right.id)

/** Appended to a string that has no NUL, this gives the very next one. */
export const successor = "\u0001"

/** Each distinct value as a row. */
export const singles = (values: ReadonlyArray<string>): Array<[string]> => [...new Set(values)].map((value) => [value])
