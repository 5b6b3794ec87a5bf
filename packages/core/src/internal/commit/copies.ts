/**
 * An executor has seen the rows that it writes most: the runs that it holds, its lease and its queues' settings. So a
 * transaction can go by those copies and read nothing, if the storage checks them as it commits.
 */
import * as Effect from "effect/Effect"
import { type Keys, readThrough, type RecordKey, type RecordRow, type Rows, type Transaction } from "../../Storage.ts"
import type { RunState } from "../state/run.ts"
import { nameOf, type Workspace } from "../transitions/workspace.ts"

/** After each loss in a row, twice as many transactions read their rows, up to this many. */
const LONGEST_PAUSE = 1023

const NO_ROWS: Rows = { runs: [], tokens: [], records: [] }

/** Rows as they were last committed or read. Any may be stale, which costs a transaction and nothing else. */
export class Copies {
  private readonly runs = new Map<string, RunState>()
  /** `undefined` is a record that does not exist. */
  private readonly records = new Map<string, RecordRow | undefined>()
  private pause = 0
  private pauseLeft = 0

  constructor(private readonly executorId: string) {}

  /** Whether the next transaction should go by copies. Ask once for each. */
  areWorthTrying(): boolean {
    if (this.pauseLeft === 0) return true
    this.pauseLeft--
    return false
  }

  won(): void {
    this.pause = 0
  }

  /** The storage does not say which copy was stale. The runs' are replaced as they are next written. */
  lost(): void {
    this.runs.clear()
    this.records.clear()
    this.pauseLeft = this.pause
    this.pause = Math.min(this.pause * 2 + 1, LONGEST_PAUSE)
  }

  /** Takes in a commit. A run that it read and left alone may have been taken from this executor. */
  update({ runs, records }: Workspace): void {
    runs.forEach((run, id) => this.keep(id, run))
    for (const { before, after } of records.changed) {
      const key = after ?? before
      if (key && this.isKept(key)) this.records.set(nameOf(key), after)
    }
  }

  /** Takes in a run that was read, and that someone else may have changed. */
  compare(run: RunState): void {
    if (run.revision > (this.runs.get(run.id)?.revision ?? Infinity)) this.runs.delete(run.id)
  }

  /** A transaction that answers from the copies what it can, and has the storage assume those answers. */
  over(transaction: Transaction): Transaction {
    return {
      ...readThrough(transaction, (read) => read),
      get: (keys) => {
        const { copied, rest } = this.split(keys, false)
        transaction.assume!({ unlocked: copied.records, absent: copied.absent })
        return Effect.map(rest ? transaction.get(rest) : Effect.succeed(NO_ROWS), (read) => {
          for (const key of rest?.records ?? []) if (this.isKept(key)) this.records.set(nameOf(key), undefined)
          for (const row of read.records) if (this.isKept(row)) this.records.set(nameOf(row), row)
          return { ...read, records: [...read.records, ...copied.records] }
        })
      },
      lock: (keys, wait) => {
        const { copied, rest } = this.split(keys, true)
        // An assumption locks without waiting, so it comes after the lock that may wait.
        return Effect.map(rest ? transaction.lock(rest, wait) : Effect.succeed(NO_ROWS), (read) => {
          const { runs, records } = copied
          transaction.assume!({ runs, records })
          return { ...read, runs: [...read.runs, ...runs], records: [...read.records, ...records] }
        })
      },
      exclude: (names) => transaction.exclude(names),
      heads: (queries) => transaction.heads(queries),
      write: (changes) => transaction.write(changes)
    }
  }

  /** Others are about to change a run that waits for something, so its copy would only lose. */
  private keep(id: string, run: RunState | undefined): void {
    if (run?.holder === this.executorId && !run.waitpoints && !run.mailboxes) this.runs.set(id, run)
    else this.runs.delete(id)
  }

  private isKept({ kind, id }: RecordKey): boolean {
    return kind === "queue" || kind === "limit" || (kind === "executor" && id === this.executorId)
  }

  /** Parts the rows that have a copy from the rest. Only a lock goes by a run's, and only a read by a row's absence. */
  private split(keys: Keys, isLock: boolean): Split {
    const copied: Split["copied"] = { runs: [], records: [], absent: [] }
    const rest = { runs: [] as Array<string>, tokens: keys.tokens ?? [], records: [] as Array<RecordKey> }
    for (const id of keys.runs ?? []) {
      const run = isLock && this.runs.get(id)
      if (run) copied.runs.push(run)
      else rest.runs.push(id)
    }
    for (const key of keys.records ?? []) {
      const record = this.records.get(nameOf(key))
      if (record) copied.records.push(record)
      else if (!isLock && this.records.has(nameOf(key))) copied.absent.push(key)
      else rest.records.push(key)
    }
    return { copied, rest: rest.runs.length + rest.tokens.length + rest.records.length > 0 ? rest : undefined }
  }
}

interface Split {
  readonly copied: { readonly runs: Array<RunState>; records: Array<RecordRow>; absent: Array<RecordKey> }
  readonly rest: Keys | undefined
}
