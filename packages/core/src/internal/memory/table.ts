import { byText, Groups, SortedSet, take } from "./sorted.ts"

interface Timer {
  readonly dueAt: number
  readonly name: string
}

/** Rows by name, indexed by due time and by some of their text fields. */
export class Table<
  Field extends string,
  Row extends
    & { readonly id: string; readonly dueAt?: number | undefined }
    & { readonly [F in Field]?: string | undefined }
> {
  private readonly rows = new Map<string, Row>()
  private readonly indexes: Map<Field, Groups<string>>
  private readonly timers = new SortedSet<Timer>((a, b) => a.dueAt - b.dueAt || byText(a.name, b.name))

  constructor(fields: ReadonlyArray<Field>) {
    this.indexes = new Map(fields.map((field) => [field, new Groups(byText)]))
  }

  get(name: string): Row | undefined {
    return this.rows.get(name)
  }

  /** Those of the named rows that exist. */
  pick(names: Iterable<string>): Array<Row> {
    const rows: Array<Row> = []
    for (const name of names) {
      const row = this.rows.get(name)
      if (row) rows.push(row)
    }
    return rows
  }

  /** For each distinct value, the ids of the rows that have it in this field. Without values, for all in use. */
  having(field: Field, values?: ReadonlyArray<string>): Array<SortedSet<string>> {
    const index = this.indexes.get(field)!
    return [...new Set(values ?? index.names())].map((value) => index.get(value))
  }

  /** Creates or replaces a row, or deletes it when given `undefined`. */
  set(name: string, row: Row | undefined): void {
    const old = this.rows.get(name)
    if (row) this.rows.set(name, row)
    else this.rows.delete(name)
    for (const [field, index] of this.indexes) {
      if (old?.[field] === row?.[field]) continue
      if (old) index.delete(old[field], old.id)
      if (row) index.add(row[field], row.id)
    }
    if (old?.dueAt === row?.dueAt) return
    if (old?.dueAt !== undefined) this.timers.delete({ dueAt: old.dueAt, name })
    if (row?.dueAt !== undefined) this.timers.add({ dueAt: row.dueAt, name })
  }

  due(now: number, limit: number): Array<Row> {
    return this.pick(take(this.timers.from(), limit, (timer) => timer.dueAt <= now).map((timer) => timer.name))
  }

  /** The earliest due time after `now`, or `Infinity`. */
  next(now: number): number {
    return take(this.timers.from((timer) => timer.dueAt > now), 1)[0]?.dueAt ?? Infinity
  }
}
