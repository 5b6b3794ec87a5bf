export type Writable<A> = { -readonly [K in keyof A]: A[K] }

/** A row as it was read, and as it is now. `undefined` is a row that does not exist. */
export interface Change<Row> {
  readonly before: Row | undefined
  after: Row | undefined
}

export interface RowChanges<Row> {
  readonly inserted: Array<Row>
  readonly updated: Array<Row>
  readonly deleted: Array<Row>
  readonly earliestDue: number
}

/** One kind of row in a workspace. A row that was read is copied before it is first changed. */
export class TrackedRows<Row extends { readonly dueAt?: number | undefined }> {
  private readonly rows = new Map<string, Change<Row> & { isChanged: boolean }>()
  readonly changed: Array<Change<Row>> = []

  constructor(private readonly copy: (row: Row) => Row) {}

  /** Whether the row is known, if only to be missing. */
  has(name: string): boolean {
    return this.rows.has(name)
  }

  load(name: string, row: Row | undefined): void {
    if (!this.rows.has(name)) this.rows.set(name, { before: row, after: row, isChanged: false })
  }

  get(name: string): Row | undefined {
    const known = this.rows.get(name)
    if (!known) throw new Error(`A transition read ${name} without naming it in its needs.`)
    return known.after
  }

  forEach(visit: (row: Row | undefined, name: string) => void): void {
    this.rows.forEach(({ after }, name) => visit(after, name))
  }

  edit(name: string): Writable<Row> {
    const known = this.rows.get(name)!
    if (!known.isChanged) this.set(name, this.copy(known.after!))
    return known.after!
  }

  /** A row that was never read is taken to be new. */
  set(name: string, row: Row | undefined): void {
    let known = this.rows.get(name)
    if (!known) this.rows.set(name, known = { before: undefined, after: undefined, isChanged: false })
    if (!known.isChanged) this.changed.push(known)
    known.isChanged = true
    known.after = row
  }

  changes(): RowChanges<Row> {
    const inserted: Array<Row> = []
    const updated: Array<Row> = []
    const deleted: Array<Row> = []
    let earliestDue = Infinity
    for (const { before, after } of this.changed) {
      if (after) (before ? updated : inserted).push(after)
      else if (before) deleted.push(before)
      if (after?.dueAt !== undefined && after.dueAt !== before?.dueAt) earliestDue = Math.min(earliestDue, after.dueAt)
    }
    return { inserted, updated, deleted, earliestDue }
  }
}
