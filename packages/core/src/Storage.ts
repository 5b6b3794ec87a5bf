/**
 * The contract between the engine and a database.
 *
 * A storage holds rows and finds them again. It has no policy and never reads a clock to decide anything. The row
 * types here name only the fields that a storage searches by: the engine adds more, and a storage keeps the whole
 * row as `JSON.stringify` would. Nobody changes a row object after handing it over, in either direction.
 *
 * Every string in a named field is free of NUL and of lone surrogates. Those that are ordered (ids and keys) hold
 * no surrogates at all, and are ordered by code point, which is the order of their UTF-8 bytes. Numbers in named
 * fields are safe integers, and times are milliseconds since 1970.
 *
 * @module
 */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as asyncContext from "./internal/runtime/asyncContext.ts"
import type { StorageError } from "./StorageError.ts"

/** A run. `task`, `parentId` and `id` never change. */
export interface RunRow {
  readonly id: string
  readonly task: string
  readonly queue: string
  /** The concurrency key, or `""`. */
  readonly key: string
  readonly status: string
  readonly updatedAt: number
  /** Rises with every change. Only a storage that offers `assume` looks at it. */
  readonly revision?: number | undefined
  readonly version?: string | undefined
  readonly parentId?: string | undefined
  /** Present while the run can be claimed. Within a lane and key, runs go by `rank` and then by `id`. */
  readonly lane?: string | undefined
  readonly rank: number
  /** Present while the run holds a slot of its queue. */
  readonly holder?: string | undefined
  readonly dueAt?: number | undefined
}

/** A wait token. */
export interface TokenRow {
  readonly id: string
  readonly status: string
  readonly dueAt?: number | undefined
}

/** The name of a record. */
export interface RecordKey {
  readonly kind: string
  readonly id: string
}

/** Anything else that is found by name: an idempotency key, a queue, a schedule, an executor's lease. */
export interface RecordRow extends RecordKey {
  readonly dueAt?: number | undefined
}

/** Says that a run waits for a time (`dueAt`) or for a run or token (`target`). It is never updated. */
export interface WaitpointRow {
  readonly id: string
  readonly runId: string
  readonly target?: string | undefined
  readonly dueAt?: number | undefined
}

/** A line of a run's journal. It is never updated, and may be megabytes long. */
export interface EntryRow {
  readonly runId: string
  readonly seq: number
  readonly type: string
}

/** The name of a blob. `owner` is the id of a run or a token. */
export interface BlobKey {
  readonly owner: string
  readonly name: string
}

/** Text that is kept out of its owner's row. It can be any string, NUL included, and is never updated. */
export interface BlobRow extends BlobKey {
  readonly text: string
}

/** Says that the run or token with this id has this tag. */
export interface TagRow {
  readonly tag: string
  readonly id: string
}

/** Rows asked for by name. No name is given twice. */
export interface Keys {
  readonly runs?: ReadonlyArray<string> | undefined
  readonly tokens?: ReadonlyArray<string> | undefined
  readonly records?: ReadonlyArray<RecordKey> | undefined
}

/** Those of the rows asked for that exist, in any order. */
export interface Rows {
  readonly runs: ReadonlyArray<RunRow>
  readonly tokens: ReadonlyArray<TokenRow>
  readonly records: ReadonlyArray<RecordRow>
}

/** A stretch of ids. Both bounds are exclusive. */
export interface Page {
  readonly after?: string | undefined
  readonly before?: string | undefined
  readonly order: "ascending" | "descending"
  readonly limit: number
}

/** A run matches when it meets every condition given. It meets a list when its value is in the list. */
export interface RunQuery extends Page {
  readonly ids?: ReadonlyArray<string> | undefined
  readonly statuses?: ReadonlyArray<string> | undefined
  readonly tasks?: ReadonlyArray<string> | undefined
  readonly parentIds?: ReadonlyArray<string> | undefined
  readonly queue?: string | undefined
  readonly version?: string | undefined
  readonly holder?: string | undefined
  readonly tag?: string | undefined
  /** Only runs with a tag that begins with one of these are wanted. A storage that ignores it is still right, but slow. */
  readonly tagStarts?: ReadonlyArray<string> | undefined
  /** Inclusive. It only comes together with `tag`, and needs no index. */
  readonly updatedSince?: number | undefined
}

/** A token matches when it meets every condition given. */
export interface TokenQuery extends Page {
  readonly statuses?: ReadonlyArray<string> | undefined
  readonly tag?: string | undefined
}

/** A waitpoint matches when it is in any of the lists. */
export interface WaitpointQuery {
  readonly ids?: ReadonlyArray<string> | undefined
  readonly runIds?: ReadonlyArray<string> | undefined
  readonly targets?: ReadonlyArray<string> | undefined
}

/** A lane that has runs in it. `lastKey` is the greatest of their keys. */
export interface Lane {
  readonly lane: string
  readonly lastKey: string
}

/** Asks for the first `limit` distinct keys of a lane that come after `after`, or from the start, `""` included. */
export interface KeyQuery {
  readonly lane: string
  readonly after?: string | undefined
  readonly limit: number
}

/** Asks for the first `limit` runs that have this lane and key. */
export interface HeadQuery {
  readonly lane: string
  readonly key: string
  readonly limit: number
}

/** How many runs have this queue, key and holder. */
export interface SlotCount {
  readonly queue: string
  readonly key: string
  readonly holder: string
  readonly count: number
}

/** How many runs have this queue and status. */
export interface StatusCount {
  readonly queue: string
  readonly status: string
  readonly count: number
}

/** The rows whose `dueAt` has come, earliest first within each list, and the earliest `dueAt` that has not. */
export interface Due {
  readonly runs: ReadonlyArray<string>
  readonly tokens: ReadonlyArray<string>
  readonly records: ReadonlyArray<RecordKey>
  readonly waitpoints: ReadonlyArray<WaitpointRow>
  readonly next: number | undefined
}

/**
 * A reason to look at the storage again. Hints may be merged, late, doubled or lost.
 *
 * - `work`: a run may be claimable.
 * - `timers`: something has a new `dueAt`.
 * - `held`: a run that an executor holds was changed by someone else.
 * - `runs`: a run changed.
 * - `tick`: about a second of real time has passed. The engine never writes it: a shared storage sends it.
 *   Hints that come together with it are taken for a routine poll, and not for news.
 */
export type Hint = "work" | "timers" | "held" | "runs" | "tick"

/** All that one transaction writes. No row is named twice, except that a purged id's tags are in `tags.removed`. */
export interface Changes {
  /** Inserting a row that exists fails with a `conflict`. Updated runs and tokens exist, and are locked. */
  readonly runs: { readonly inserted: ReadonlyArray<RunRow>; readonly updated: ReadonlyArray<RunRow> }
  readonly tokens: { readonly inserted: ReadonlyArray<TokenRow>; readonly updated: ReadonlyArray<TokenRow> }
  /** `put` replaces a record or creates it. */
  readonly records: {
    readonly inserted: ReadonlyArray<RecordRow>
    readonly put: ReadonlyArray<RecordRow>
    readonly deleted: ReadonlyArray<RecordKey>
  }
  readonly waitpoints: { readonly inserted: ReadonlyArray<WaitpointRow>; readonly deleted: ReadonlyArray<string> }
  readonly tags: { readonly added: ReadonlyArray<TagRow>; readonly removed: ReadonlyArray<TagRow> }
  readonly entries: ReadonlyArray<EntryRow>
  readonly blobs: ReadonlyArray<BlobRow>
  /** Entries that no replay needs any more. A storage that keeps them is still right, but a long loop slows down. */
  readonly spentEntries?: ReadonlyArray<Pick<EntryRow, "runId" | "seq">> | undefined
  /** Runs and tokens to delete, with their entries and blobs. */
  readonly purged: ReadonlyArray<string>
  /** To give to every listener once this is committed. */
  readonly hints: ReadonlyArray<Hint>
  /** The listener that made these changes and so needs no hint of them. */
  readonly origin: string | undefined
}

/** The result of every operation. */
export type Operation<A> = Effect.Effect<A, StorageError>

/** Reads. Each sees all that was committed before it began, and none takes a lock. */
export interface Reader {
  get(keys: Keys): Operation<Rows>
  /** In the order of their ids. */
  findRuns(query: RunQuery): Operation<ReadonlyArray<RunRow>>
  /** In the order of their ids. */
  findTokens(query: TokenQuery): Operation<ReadonlyArray<TokenRow>>
  /** In the order of their ids. */
  findRecords(kind: string, page: Page): Operation<ReadonlyArray<RecordRow>>
  /** Each once, in any order. */
  findWaitpoints(query: WaitpointQuery): Operation<ReadonlyArray<WaitpointRow>>
  /** A run's entries with a `seq` above `after`, in order, and only those of `type` if one is given. */
  journal(runId: string, after: number, type?: string): Operation<ReadonlyArray<EntryRow>>
  /** Those that exist, in any order. */
  blobs(keys: ReadonlyArray<BlobKey>): Operation<ReadonlyArray<BlobRow>>
  /** Every lane in use, in any order. Its cost must not grow with the number of runs or keys. */
  lanes(): Operation<ReadonlyArray<Lane>>
  /** One ordered list for each query. Its cost must not grow with the number of runs. */
  keys(queries: ReadonlyArray<KeyQuery>): Operation<ReadonlyArray<ReadonlyArray<string>>>
  /** Counts the runs that have a holder. */
  slots(): Operation<ReadonlyArray<SlotCount>>
  /** Counts the runs that have one of these statuses. */
  counts(statuses: ReadonlyArray<string>): Operation<ReadonlyArray<StatusCount>>
  /** At most `limit` of each kind of row with `dueAt <= now`. */
  due(now: number, limit: number): Operation<Due>
}

/** Rows that the engine goes by without having read them in this transaction. */
export interface Assumptions {
  /** Each is locked, and has this `revision` and `updatedAt`. */
  readonly runs?: ReadonlyArray<RunRow> | undefined
  /** Each is locked, and is exactly this. */
  readonly records?: ReadonlyArray<RecordRow> | undefined
  /** Each is exactly this, and is not locked. */
  readonly unlocked?: ReadonlyArray<RecordRow> | undefined
  /** None of these exists. */
  readonly absent?: ReadonlyArray<RecordKey> | undefined
}

/**
 * One transaction. The engine reads and locks, then calls `write` at most once, as its last operation.
 * A storage that runs one transaction at a time has nothing to lock.
 */
export interface Transaction extends Reader {
  /**
   * Reads the latest state of rows, and keeps other transactions from locking them until this one ends. It locks
   * runs, then tokens, then records, each in the order of their names. Without `wait`, a row that another
   * transaction has locked is a `conflict`. Only the first lock of a transaction waits.
   */
  lock(keys: Keys, wait: boolean): Operation<Rows>
  /** Waits until no other transaction holds any of these names, which are sorted, and holds them to the end. */
  exclude(names: ReadonlyArray<string>): Operation<void>
  /** Locks and returns the runs at the head of lanes, in any order. It passes over runs that others have locked. */
  heads(queries: ReadonlyArray<HeadQuery>): Operation<ReadonlyArray<RunRow>>
  write(changes: Changes): Operation<void>
  /**
   * Saves the round trip of a read whose answer the engine expects. The storage checks the rows before the transaction's
   * next operation, or else before its commit, and waits for no lock. If one is locked or is not as given, the
   * transaction fails with a `conflict`, and in a transaction that has called this a `conflict` always means that
   * nothing was committed. Only such a transaction may send its write and its commit together, since the engine then
   * allows for their arriving after it has been told of a failure.
   */
  assume?(rows: Assumptions): void
}

/** What a storage offers when it shares its database connection with the application. */
export interface Host {
  /**
   * Whether a fiber with this context is inside a transaction of the application. If it is, that fiber's reads go
   * through that transaction, and its `transaction` nests inside it and commits only when the outer one does.
   */
  joins(context: Context.Context<never>): boolean
  /** Runs an effect inside a new transaction of the application, which commits if the effect succeeds. */
  enclose<A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E | StorageError, R>
}

/** A storage. */
export interface Service extends Reader {
  /**
   * Whether other processes can write to it. A shared storage sends `tick`, and makes up for lost hints by sending
   * all of them when another process may have written. It paces both by real time.
   */
  readonly shared: boolean
  /** Runs `body` at most once, and commits all that it wrote or none of it. Success means that it is durable. */
  transaction<A, E>(body: (transaction: Transaction) => Effect.Effect<A, E>): Effect.Effect<A, E | StorageError>
  /** Calls `listener` with hints until the scope closes. Hints written with this `origin` may be left out. */
  listen(origin: string, listener: (hints: ReadonlyArray<Hint>) => void): Effect.Effect<void, never, Scope.Scope>
  readonly host?: Host | undefined
  /**
   * For a storage whose transactions run side by side, and outside this process: how many writes are worth a
   * transaction of their own. An executor that has that many waiting commits them while another is under way. One that
   * ends that many short runs in a commit claims their successors ahead.
   */
  readonly overlapFrom?: number | undefined
}

/** The storage that clients and executors use. */
export class Storage extends Context.Tag("perdure/Storage")<Storage, Service>() {}

/** A store with no transactions of its own. For its data to survive a crash, `write` must apply all or nothing. */
export interface Store extends Reader, Pick<Transaction, "heads" | "write"> {}

/**
 * Makes a storage of a store that only this process uses. A mutex lets one transaction or read in at a time, and a
 * transaction's write is held back until its body has succeeded.
 */
export const withMutex = (store: Store): Effect.Effect<Service> =>
  Effect.map(Effect.makeSemaphore(1), (mutex): Service => {
    const alone = mutex.withPermits(1)
    const listeners = new Map<(hints: ReadonlyArray<Hint>) => void, string>()
    const announce = ({ hints, origin }: Changes): void => {
      if (hints.length === 0) return
      for (const [listener, name] of listeners) if (name !== origin) listener(hints)
    }
    const direct = readThrough(store, (operation) => operation)
    return {
      ...readThrough(store, alone),
      shared: false,
      transaction: (body) =>
        alone(Effect.suspend(() => {
          let written: Changes | undefined
          const commit = Effect.suspend(() => {
            const changes = written
            return changes ? Effect.map(store.write(changes), () => announce(changes)) : Effect.void
          })
          return Effect.zipLeft(
            body({
              ...direct,
              lock: (keys) => store.get(keys),
              exclude: () => Effect.void,
              heads: (queries) => store.heads(queries),
              write: (changes) => Effect.sync(() => void (written = changes))
            }),
            Effect.uninterruptible(commit)
          )
        })),
      listen: (origin, listener) =>
        Effect.asVoid(Effect.acquireRelease(
          Effect.sync(() => listeners.set(listener, origin)),
          () => Effect.sync(() => listeners.delete(listener))
        ))
    }
  })

/** A reader that passes each read of another through `around`, such as to time it, retry it or make it fail. */
export const readThrough = (
  reader: Reader,
  around: <A>(operation: Operation<A>, name: keyof Reader) => Operation<A>
): Reader => {
  const wrap = <A>(name: keyof Reader, read: () => Operation<A>): Operation<A> => around(Effect.suspend(read), name)
  return {
    get: (keys) => wrap("get", () => reader.get(keys)),
    findRuns: (query) => wrap("findRuns", () => reader.findRuns(query)),
    findTokens: (query) => wrap("findTokens", () => reader.findTokens(query)),
    findRecords: (kind, page) => wrap("findRecords", () => reader.findRecords(kind, page)),
    findWaitpoints: (query) => wrap("findWaitpoints", () => reader.findWaitpoints(query)),
    journal: (runId, after, type) => wrap("journal", () => reader.journal(runId, after, type)),
    blobs: (keys) => wrap("blobs", () => reader.blobs(keys)),
    lanes: () => wrap("lanes", () => reader.lanes()),
    keys: (queries) => wrap("keys", () => reader.keys(queries)),
    slots: () => wrap("slots", () => reader.slots()),
    counts: (statuses) => wrap("counts", () => reader.counts(statuses)),
    due: (now, limit) => wrap("due", () => reader.due(now, limit))
  }
}

/** Runs an effect, and the fibers that it starts, outside every `AsyncLocalStorage`. It is for a storage's own fibers. */
export const detached: <A, E, R>(effect: Effect.Effect<A, E, R>) => Effect.Effect<A, E, R> = asyncContext.detached
