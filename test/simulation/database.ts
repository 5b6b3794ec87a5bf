/** A database server: the rows of one `MemoryStorage`, with the locks that let transactions run side by side. */
import { Effect, Either } from "effect"
import { MemoryStorage, type Storage, StorageError } from "perdure"
import { Process, type World } from "./world.ts"

export type Answer<A> = Either.Either<A, StorageError>

/** A transaction that is open for this long is rolled back, which ends deadlocks and frees a paused client's locks. */
const TRANSACTION_TIMEOUT = 4000

export const unavailable = (message: string): StorageError => new StorageError({ reason: "unavailable", message })

export const recordName = ({ kind, id }: Storage.RecordKey): string => `record ${kind} ${id}`

export class Database {
  readonly process: Process
  private readonly memory = Effect.runSync(MemoryStorage.make)
  /** Reads without the storage's mutex, which is never held between two tasks here. */
  readonly rows: Omit<Storage.Transaction, "write"> = Effect.runSync(this.memory.transaction(Effect.succeed))
  readonly owners = new Map<string, Locks>()
  /** What to try again when any lock is freed. */
  readonly blocked: Array<() => void> = []
  readonly listeners = new Set<(changes: Storage.Changes) => void>()

  constructor(readonly world: World, readonly onCommit: (changes: Storage.Changes, by: Process) => void) {
    this.process = new Process(world, "database")
  }

  write(changes: Storage.Changes): Answer<void> {
    const taken = this.world.scenario.keepsSpent ? { ...changes, spentEntries: undefined } : changes
    return Effect.runSync(Effect.either(this.memory.transaction((transaction) => transaction.write(taken))))
  }
}

/** The locks of one transaction. */
export class Locks {
  isOver = false
  private readonly names: Array<string> = []
  private readonly cancelTimeout: () => void

  constructor(private readonly database: Database) {
    this.cancelTimeout = database.world.after(TRANSACTION_TIMEOUT, () => this.release())
  }

  isFree(name: string): boolean {
    return (this.database.owners.get(name) ?? this) === this
  }

  /** Takes them in order. `done` gets the reason if it could not. */
  take(names: ReadonlyArray<string>, wait: boolean, done: (error?: StorageError) => void): void {
    const { owners, blocked, world } = this.database
    if (this.isOver) return done(unavailable("The transaction was rolled back."))
    for (const name of names) {
      if (!this.isFree(name)) {
        world.count(wait ? "lock wait" : "lock conflict")
        if (wait) return void blocked.push(() => this.take(names, wait, done))
        return done(new StorageError({ reason: "conflict", message: `${name} is locked.` }))
      }
      if (!owners.has(name)) this.names.push(name)
      owners.set(name, this)
    }
    done()
  }

  /** Locks what has been assumed and the names in `also`, without waiting, and compares the rows. */
  check(assumed: ReadonlyArray<Storage.Assumptions>, also: ReadonlyArray<string> = []): Answer<void> {
    const { rows, world } = this.database
    const all = (kind: "records" | "unlocked" | "absent") => assumed.flatMap((some) => some[kind] ?? [])
    const runs = assumed.flatMap((some) => some.runs ?? [])
    let refusal: StorageError | undefined
    this.take([...runs.map(({ id }) => id), ...all("records").map(recordName), ...also], false, (error) => {
      refusal = error
    })
    if (refusal) return Either.left(refusal)
    const stored = (key: Storage.RecordKey) => Effect.runSync(rows.get({ records: [key] })).records[0]
    const holds = all("absent").every((key) => !stored(key)) &&
      [...all("records"), ...all("unlocked")].every((row) => JSON.stringify(stored(row)) === JSON.stringify(row)) &&
      runs.every(({ id, revision }) => Effect.runSync(rows.get({ runs: [id] })).runs[0]?.revision === revision)
    if (holds) return Either.void
    world.count("stale copy")
    return Either.left(new StorageError({ reason: "conflict", message: "A row has changed." }))
  }

  release(): void {
    if (this.isOver) return
    const { owners, blocked, process } = this.database
    this.isOver = true
    this.cancelTimeout()
    for (const name of this.names) owners.delete(name)
    for (const retry of blocked.splice(0)) process.scheduleTask(retry)
  }
}
