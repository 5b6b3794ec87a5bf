import type { Statement } from "./Statement.ts"

/** What a column holds. */
export type Value = string | number | null

/** A column's name and type. A `document` is text that is never sorted, and compared only with `comparesDocuments`. */
export type Column = readonly [name: string, type: "text" | "integer" | "document"]

/** The rows of a table to join to each row on the left. The table goes by the name `r`, in `where` and afterwards. */
export interface Lookup {
  readonly table: string
  /** The index that serves it, if that is not the primary key. */
  readonly index?: string | undefined
  readonly where: Statement | string
  /** Keeps only the first rows. `order` is the index's own, and `limit` is an SQL expression. */
  readonly first?: { readonly order: string; readonly limit: Statement | string } | undefined
  /** What to do about a row that another transaction has locked. Without it nothing is locked. */
  readonly lock?: "wait" | "fail" | "skip" | undefined
}

/** A column, and how to get its value from a row. */
export interface Field<Row> {
  readonly name: string
  readonly type: Column[1]
  readonly of: (row: Row) => Exclude<Value, null> | undefined
}

/** One kind of change to many rows of a table. There is at least one row. */
export interface Write<Row = unknown> {
  /** `add` inserts the rows that are missing. `put` also replaces the others. */
  readonly action: "insert" | "add" | "put" | "update" | "delete"
  readonly table: string
  /** The columns that find a row. */
  readonly key: ReadonlyArray<Field<Row>>
  /** The other columns to set. */
  readonly fields: ReadonlyArray<Field<Row>>
  readonly rows: ReadonlyArray<Row>
}

/** The SQL that differs between databases. Tables and indexes are given by their bare names, such as `runs`. */
export interface Dialect {
  /** A table's full, quoted name. */
  table(name: string): string
  /** An index's quoted name, for `CREATE INDEX`. */
  index(name: string): string
  /** The type for each kind of column. `text` must sort by code point. */
  readonly types: Readonly<Record<Column[1], string>>
  /** What follows the columns in `CREATE TABLE`. Rows of a `churning` table are updated or deleted soon and often. */
  tableOptions(usage: "churning" | "settled" | "keysOnly"): string
  /** What follows `id` wherever an index other than the primary key is defined, searched or sorted by it. */
  readonly listedId: string
  /** Gives the bare names of the tables that exist, ours among them. */
  readonly existingTables: Statement
  /** A table for `FROM`, named `r`, that is to be read through an index. */
  scan(table: string, index: string): string
  /** Values for `FROM`, named `q`. */
  rows(columns: ReadonlyArray<Column>, rows: ReadonlyArray<ReadonlyArray<Value>>): Statement
  /** A condition that a text column has one of these values. */
  oneOf(column: string, values: ReadonlyArray<string>): Statement
  /** A join that searches an index once for each row on its left, in the order of those rows. */
  lookup(lookup: Lookup): Statement
  /** Whether a lookup's limit may be a column of the row on its left. */
  readonly limitsByRow: boolean
  /** Takes locks by name, in order, until the transaction ends. Absent where one transaction writes at a time. */
  readonly exclude?: ((names: ReadonlyArray<string>) => Statement) | undefined
  /** Whether `=` and `LIKE` work on a `document`, character for character. It gives transactions `assume`. */
  readonly comparesDocuments?: boolean | undefined
  /** A statement that fails, with what the driver takes for a `conflict`, unless a condition holds. It can be deferred. */
  readonly insist?: ((condition: Statement) => Statement) | undefined
  /**
   * The statements of a trigger that refuses new rows for which `condition`, about `NEW`, holds. It lets rows that exist
   * be updated. Without it, nothing keeps an executor of an earlier format from coming back after its lease has ended.
   */
  readonly refuseInserts?:
    | ((trigger: { name: string; table: string; condition: string; message: string }) => ReadonlyArray<string>)
    | undefined
  /**
   * The statements that make these changes, no two of which touch the same row. They are asked for as they
   * are run, so that the text of a large batch need never be in memory all at once.
   */
  write(writes: ReadonlyArray<Write>): Iterable<Statement>
}
