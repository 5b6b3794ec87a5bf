import * as Effect from "effect/Effect"
import { type Storage, StorageError } from "perdure"
import type { Column, Dialect, Lookup, Value } from "../Dialect.ts"
import type { Session } from "../Driver.ts"
import { join, sql, type Statement } from "../Statement.ts"
import { integer } from "./query.ts"

const RUN: ReadonlyArray<Column> = [["id", "text"], ["updated_at", "integer"], ["revision", "integer"]]
const KEY: ReadonlyArray<Column> = [["kind", "text"], ["id", "text"]]
const RECORD: ReadonlyArray<Column> = [...KEY, ["doc", "document"]]

/**
 * The revision is looked for in the document, since a client of format 1 would not keep a column of it up to date. Within
 * a JSON string each quote is escaped, so no value can pass for it.
 */
const SAME_RUN = `r.id = q.id AND r.updated_at = q.updated_at
  AND (r.doc LIKE '%,"revision":' || q.revision || ',%' OR r.doc LIKE '%,"revision":' || q.revision || '}')`
const SAME_KEY: Lookup = { table: "records", where: "r.kind = q.kind AND r.id = q.id" }
const SAME_RECORD: Lookup = { table: "records", where: "r.kind = q.kind AND r.id = q.id AND r.doc = q.doc" }

type Values = ReadonlyArray<Value>

const asRun = ({ id, updatedAt, revision = 0 }: Storage.RunRow): Values => [id, updatedAt, revision]
const asKey = ({ kind, id }: Storage.RecordKey): Values => [kind, id]
const asRecord = (record: Storage.RecordRow): Values => [record.kind, record.id, JSON.stringify(record)]

/** What a transaction has assumed, and has yet to check. */
export class Assumptions {
  /** Whether it has ever assumed anything. */
  areMade = false
  private unchecked: Array<Storage.Assumptions> = []

  constructor(private readonly dialect: Dialect, private readonly session: Session) {}

  add(rows: Storage.Assumptions): void {
    this.areMade = true
    this.unchecked.push(rows)
  }

  /** Checks them all with one statement, and then does `next`. Where it can, that statement goes with the next one. */
  before<A>(next: () => Storage.Operation<A>): Storage.Operation<A> {
    const { dialect, session } = this
    const holds = this.unchecked.length > 0 && this.condition()
    if (holds && !(dialect.insist && session.defer)) {
      return Effect.flatMap(session.query(sql`SELECT 1 WHERE ${holds}`), (rows) => {
        if (rows.length === 0) {
          return new StorageError({ reason: "conflict", message: "A row had changed since it was last seen." })
        }
        this.unchecked = []
        return next()
      })
    }
    if (holds) session.defer!(dialect.insist!(holds))
    this.unchecked = []
    return next()
  }

  private condition(): Statement | undefined {
    const { dialect, unchecked } = this
    const parts: Array<Statement> = []
    const expect = (count: "all" | "none", columns: ReadonlyArray<Column>, rows: Array<Values>, find: Lookup) => {
      if (rows.length === 0) return
      const found = sql`SELECT count(*) FROM ${dialect.rows(columns, rows)} ${dialect.lookup(find)}`
      parts.push(sql`(${found}) = ${count === "all" ? integer(rows.length) : "0"}`)
    }
    const all = <Row>(pick: (rows: Storage.Assumptions) => ReadonlyArray<Row> | undefined, as: (row: Row) => Values) =>
      unchecked.flatMap((rows) => pick(rows)?.map(as) ?? [])
    expect("all", RUN, all(({ runs }) => runs, asRun), { table: "runs", where: SAME_RUN, lock: "skip" })
    expect("all", RECORD, all(({ records }) => records, asRecord), { ...SAME_RECORD, lock: "skip" })
    expect("all", RECORD, all(({ unlocked }) => unlocked, asRecord), SAME_RECORD)
    expect("none", KEY, all(({ absent }) => absent, asKey), SAME_KEY)
    return parts.length > 0 ? join(parts, " AND ") : undefined
  }
}
