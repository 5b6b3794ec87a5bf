/** What a run reads from the clock and the random source outside its steps, so that a replay reads the same. */
import * as Effect from "effect/Effect"
import { withFiber } from "../../runtime/fiber.ts"
import type { ClosingEntry, Entry, ReadsEntry } from "../../state/entry.ts"
import type { OperationState } from "../journal.ts"
import type { IsFinished } from "../turns.ts"
import { branchOf } from "./branch.ts"
import { fromTheEnd, type Place } from "./place.ts"

/** A job that only ever computes writes nothing. Past this many unwritten values, a replay would read them afresh. */
export const MAX_UNWRITTEN_READS = 10_000

type Values = Record<string, Array<unknown>>

/** The reads of one branch between two of its operations. */
interface Series {
  readonly key: string
  readonly follows: string | undefined
  readonly fork: string | undefined
  /** By source, what an earlier execution read and this one has not yet. The next is last. */
  readonly recorded: Values
  /** How many operations had been noted when it began. */
  from: number
}

const addressOf = ({ follows, fork }: Pick<ReadsEntry, "follows" | "fork">): string => `${follows}\t${fromTheEnd(fork)}`

export class RecordedReads {
  private readonly recorded = new Map<string, Array<Series>>()
  private readonly current = new WeakMap<Place, Series>()
  private used: Array<Series> = []
  /** The operations since the first read. */
  private operations: Array<OperationState> = []
  private unwritten = new Map<Series, Values>()
  private unwrittenCount = 0
  private count = 0

  constructor(entries: ReadonlyArray<Entry>) {
    const all = new Map<string, Series>()
    for (const entry of entries) {
      if (entry.type === "forget") all.delete(entry.key)
      if (entry.type !== "reads") continue
      const { key, follows, fork, values } = entry
      const series = all.get(key) ?? { key, follows, fork, recorded: {}, from: 0 }
      all.set(key, series)
      this.count = Math.max(this.count, Number(key.slice("reads:".length)))
      for (const source in values) {
        series.recorded[source] = [...values[source]!.toReversed(), ...series.recorded[source] ?? []]
      }
    }
    for (const series of all.values()) {
      if (!this.recorded.get(addressOf(series))?.push(series)) this.recorded.set(addressOf(series), [series])
    }
  }

  get hasOverflowed(): boolean {
    return this.unwrittenCount > MAX_UNWRITTEN_READS
  }

  read<A>(place: Place, source: string, fresh: Effect.Effect<A>): Effect.Effect<A> {
    const series = this.seriesAt(place)
    if (series.recorded[source]?.length) return Effect.succeed(series.recorded[source].pop() as A)
    return Effect.map(fresh, (value) => {
      if (++this.unwrittenCount > MAX_UNWRITTEN_READS) return value
      const values = this.unwritten.get(series) ?? {}
      this.unwritten.set(series, values)
      ;(values[source] ??= []).push(value)
      return value
    })
  }

  began(operation: OperationState): void {
    if (this.used.length > 0) this.operations.push(operation)
  }

  take(): Array<ReadsEntry> {
    if (this.unwrittenCount === 0) return []
    const entries = [...this.unwritten].map(([{ key, follows, fork }, values]): ReadsEntry => (
      { type: "reads", key, follows, fork, values }
    ))
    this.unwritten = new Map()
    this.unwrittenCount = 0
    return entries
  }

  forget(isFinished: IsFinished): void {
    const kept = this.operations.map(({ key }) => !isFinished(key))
    this.used = this.used.filter(({ follows }) => !isFinished(follows))
    for (const series of this.used) series.from = kept.slice(0, series.from).filter(Boolean).length
    this.operations = this.operations.filter((_, at) => kept[at])
  }

  /** What a retry is to read afresh: whatever led to no record that it keeps. */
  closings(closed: ReadonlySet<string>): Array<ClosingEntry> {
    const stands = (operation: OperationState): boolean => operation.opening !== undefined && !closed.has(operation.key)
    const last = this.operations.findLastIndex(stands)
    const followed = (test: (operation: OperationState) => boolean): Set<string | undefined> =>
      new Set(this.operations.filter(test).map(({ identity }) => identity!.follows))
    const [kept, lost] = [followed(stands), followed((operation) => !stands(operation))]
    return this.used.filter(({ from, follows }) => from > last || (lost.has(follows) && !kept.has(follows)))
      .map(({ key }) => ({ type: "forget", key }))
  }

  private seriesAt(place: Place): Series {
    let series = this.current.get(place)
    if (series) return series
    const { after, path: fork } = place
    const follows = after?.identity.key
    // Reads that a deploy has parted from their predecessor, by adding a step, are found by the record before that.
    series = this.recorded.get(addressOf({ follows, fork }))?.shift() ??
      this.recorded.get(addressOf({ follows: after?.base, fork }))?.shift() ??
      { key: `reads:${++this.count}`, follows, fork, recorded: {}, from: 0 }
    series.from = this.operations.length
    this.current.set(place, series)
    if (this.unwrittenCount < MAX_UNWRITTEN_READS) this.used.push(series)
    return series
  }
}

export const repeatable = <A>(source: string, fresh: Effect.Effect<A>): Effect.Effect<A> =>
  withFiber((fiber) => {
    const branch = branchOf(fiber)
    const reads = branch && !branch.enclosure ? branch.session.openReads() : undefined
    return reads ? reads.read(branch!.place, source, fresh) : fresh
  })
