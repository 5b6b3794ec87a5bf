/** Reads that find rows by their names. */
import type { Storage } from "perdure"
import type { Dialect, Lookup } from "../Dialect.ts"
import { join, param, sql, type Statement } from "../Statement.ts"
import { decodeBlob } from "./blobText.ts"
import { byRecordKey, byText, documents, integer, parse, type Query, singles } from "./query.ts"

/** Rows are found, and so locked, in the order in which they are sent: runs, tokens, records, each sorted. */
export const rows = (dialect: Dialect, keys: Storage.Keys, lock?: Lookup["lock"]): Query<Storage.Rows> => {
  const arms: Array<Statement> = []
  for (const table of ["runs", "tokens"] as const) {
    const ids = keys[table]
    if (!ids?.length) continue
    const names = dialect.rows([["id", "text"]], ids.toSorted(byText).map((id) => [id]))
    arms.push(sql`SELECT '${table}', r.doc FROM ${names} ${dialect.lookup({ table, where: "r.id = q.id", lock })}`)
  }
  if (keys.records?.length) {
    const sorted = keys.records.toSorted(byRecordKey).map(({ id, kind }) => [kind, id])
    const names = dialect.rows([["kind", "text"], ["id", "text"]], sorted)
    const found = dialect.lookup({ table: "records", where: "r.kind = q.kind AND r.id = q.id", lock })
    arms.push(sql`SELECT 'records', r.doc FROM ${names} ${found}`)
  }
  return {
    statement: arms.length > 0 ? join(arms, " UNION ALL ") : undefined,
    decode: (found) => {
      const result = { runs: [], tokens: [], records: [] }
      for (const [table, doc] of found) result[table as keyof Storage.Rows].push(parse<never>(doc))
      return result
    }
  }
}

export const waitpoints = (dialect: Dialect, query: Storage.WaitpointQuery): Query<Array<Storage.WaitpointRow>> => {
  const arm = (values: ReadonlyArray<string> | undefined, column: string, index?: string): Array<Statement> => {
    if (!values?.length) return []
    const found = dialect.lookup({ table: "waitpoints", index, where: `r.${column} = q.name` })
    return [sql`SELECT r.id, r.doc FROM ${dialect.rows([["name", "text"]], singles(values))} ${found}`]
  }
  const arms = [
    ...arm(query.ids, "id"),
    ...arm(query.runIds, "run_id", "waitpoints_by_run"),
    ...arm(query.targets, "target", "waitpoints_by_target")
  ]
  return {
    statement: arms.length > 0 ? join(arms, " UNION ALL ") : undefined,
    decode: (found) => [...new Map(found.map(([id, doc]) => [id, doc])).values()].map(parse<Storage.WaitpointRow>)
  }
}

export const journal = (
  dialect: Dialect,
  runId: string,
  after: number,
  type?: string
): Query<Array<Storage.EntryRow>> =>
  documents(sql`SELECT doc FROM ${dialect.table("entries")}
    WHERE run_id = ${param(runId)} AND seq > ${integer(after)}
    ${type === undefined ? "" : sql`AND type = ${param(type)}`} ORDER BY seq`)

export const blobs = (dialect: Dialect, keys: ReadonlyArray<Storage.BlobKey>): Query<Array<Storage.BlobRow>> => ({
  statement: keys.length === 0 ? undefined : sql`SELECT r.owner, r.name, r.content
    FROM ${dialect.rows([["owner", "text"], ["name", "text"]], keys.map(({ name, owner }) => [owner, name]))}
    ${dialect.lookup({ table: "blobs", where: "r.owner = q.owner AND r.name = q.name" })}`,
  decode: (found) =>
    found.map(([owner, name, content]) => ({
      owner: owner as string,
      name: name as string,
      text: decodeBlob(content as string)
    }))
})
