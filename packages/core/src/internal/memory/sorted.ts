import type { Page } from "../../Storage.ts"

export type Compare<A> = (left: A, right: A) => number

/** Ordered strings hold no surrogates, so the order of their code units is that of their code points. */
export const byText: Compare<string> = (left, right) => left < right ? -1 : left > right ? 1 : 0

const chunkSize = 512

/** The first position whose item passes `test`, given that every later item passes too. */
const search = <A>(items: ReadonlyArray<A>, test: (item: A) => boolean): number => {
  let low = 0
  let high = items.length
  while (low < high) {
    const middle = (low + high) >>> 1
    if (test(items[middle]!)) high = middle
    else low = middle + 1
  }
  return low
}

/** An ordered set. It is kept in short arrays, so that a change moves a few hundred items at most. */
export class SortedSet<A> {
  private readonly chunks: Array<Array<A>> = []
  private readonly compare: Compare<A>

  constructor(compare: Compare<A>) {
    this.compare = compare
  }

  get isEmpty(): boolean {
    return this.chunks.length === 0
  }

  add(item: A): void {
    if (this.isEmpty) return void this.chunks.push([item])
    const [at, position] = this.locate((other) => this.compare(other, item) >= 0)
    const chunk = this.chunks[at]!
    if (position < chunk.length && this.compare(chunk[position]!, item) === 0) return
    chunk.splice(position, 0, item)
    if (chunk.length > chunkSize) this.chunks.splice(at + 1, 0, chunk.splice(chunkSize / 2))
  }

  delete(item: A): void {
    const [at, position] = this.locate((other) => this.compare(other, item) >= 0)
    const chunk = this.chunks[at]
    if (!chunk || position === chunk.length || this.compare(chunk[position]!, item) !== 0) return
    chunk.splice(position, 1)
    if (chunk.length === 0) this.chunks.splice(at, 1)
  }

  /** The items from the first that passes `test`, upwards. */
  *from(test: (item: A) => boolean = () => true): Iterable<A> {
    let [at, position] = this.locate(test)
    for (; at < this.chunks.length; at++, position = 0) {
      const chunk = this.chunks[at]!
      for (; position < chunk.length; position++) yield chunk[position]!
    }
  }

  /** The items below the first that passes `test`, downwards. */
  *below(test: (item: A) => boolean): Iterable<A> {
    let [at, position] = this.locate(test)
    for (; at >= 0; position = this.chunks[--at]?.length ?? 0) {
      while (position > 0) yield this.chunks[at]![--position]!
    }
  }

  /** The chunk and position of the first item that passes `test`, or the end of the last chunk. */
  private locate(test: (item: A) => boolean): [number, number] {
    if (this.isEmpty) return [0, 0]
    const at = Math.min(search(this.chunks, (chunk) => test(chunk[chunk.length - 1]!)), this.chunks.length - 1)
    return [at, search(this.chunks[at]!, test)]
  }
}

/** Ordered sets by name. Nothing is filed under `undefined`, and a set that empties is dropped. */
export class Groups<A> {
  private readonly sets = new Map<string, SortedSet<A>>()
  private readonly compare: Compare<A>

  constructor(compare: Compare<A>) {
    this.compare = compare
  }

  get(name: string): SortedSet<A> {
    return this.sets.get(name) ?? new SortedSet(this.compare)
  }

  names(): Array<string> {
    return [...this.sets.keys()]
  }

  add(name: string | undefined, item: A): void {
    if (name === undefined) return
    const set = this.get(name)
    this.sets.set(name, set)
    set.add(item)
  }

  delete(name: string | undefined, item: A): void {
    if (name === undefined) return
    const set = this.get(name)
    set.delete(item)
    if (set.isEmpty) this.sets.delete(name)
  }
}

/** The first `limit` items, stopping early at one that fails `test`. */
export const take = <A>(items: Iterable<A>, limit: number, test: (item: A) => boolean = () => true): Array<A> => {
  const taken: Array<A> = []
  for (const item of items) {
    if (taken.length >= limit || !test(item)) break
    taken.push(item)
  }
  return taken
}

/** One page of the rows that `find` gives for the ids in some sets, which do not overlap. */
export const pageOf = <Row extends { readonly id: string }>(
  sets: ReadonlyArray<SortedSet<string>>,
  { after, before, limit, order }: Page,
  find: (id: string) => Row | undefined
): Array<Row> => {
  const started = (id: string): boolean => after === undefined || id > after
  const ended = (id: string): boolean => before !== undefined && id >= before
  const rows: Array<Row> = []
  for (const set of sets) {
    const full = rows.length + limit
    for (const id of order === "ascending" ? set.from(started) : set.below(ended)) {
      if (rows.length >= full || !started(id) || ended(id)) break
      const row = find(id)
      if (row) rows.push(row)
    }
  }
  const direction = order === "ascending" ? 1 : -1
  return rows.sort((left, right) => direction * byText(left.id, right.id)).slice(0, limit)
}
