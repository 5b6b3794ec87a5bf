import { type Column, Statement, type Value } from "perdure/sql"

const oids = { text: 25, bigint: 20 }

/**
 * One column of some rows, as an array parameter in PostgreSQL's binary form, which `pg` uses for any Buffer. In the
 * text form every quote of every document would be escaped here and unescaped there.
 */
export const arrayOf = (kind: Column[1], values: ReadonlyArray<Value>): Statement.Statement => {
  const type = kind === "integer" ? "bigint" : "text"
  let size = 20
  for (const value of values) {
    size += 4 + (value === null ? 0 : type === "text" ? Buffer.byteLength(value as string) : 8)
  }
  const buffer = Buffer.allocUnsafe(size)
  let at = 0
  // Dimensions, whether there are nulls, the type of an element, the length and the first index.
  for (const word of [1, values.includes(null) ? 1 : 0, oids[type], values.length, 1]) {
    at = buffer.writeInt32BE(word, at)
  }
  for (const value of values) {
    if (value === null) {
      at = buffer.writeInt32BE(-1, at)
    } else if (type === "text") {
      const length = buffer.write(value as string, at + 4)
      at = buffer.writeInt32BE(length, at) + length
    } else {
      at = buffer.writeInt32BE(8, at)
      at = buffer.writeInt32BE(Math.floor(value as number / 2 ** 32), at)
      at = buffer.writeUInt32BE(value as number >>> 0, at)
    }
  }
  return Statement.sql`${Statement.param(buffer)}::${type}[]`
}
