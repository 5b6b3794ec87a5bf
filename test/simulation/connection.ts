/** One process's way to the database, where the faults are. It is a shared `Storage`, with ticks on simulated time. */
import { Effect, Either } from "effect"
import { Storage, StorageError } from "perdure"
import { type Answer, type Database, Locks, recordName, unavailable } from "./database.ts"
import { CALM_AT, type FaultRates } from "./scenario.ts"
import type { Process } from "./world.ts"

const EVERY_HINT: ReadonlyArray<Storage.Hint> = ["work", "timers", "held", "runs"]

type Reply<A> = (answer: Answer<A>) => void

export class Connection {
  isCutOff = false
  /** Called on each side of a commit that writes. */
  onCommit: (side: "before" | "after") => void = () => {}
  readonly storage: Storage.Service
  private readonly open = new Set<Locks>()
  private readonly writing = new Set<Locks>()

  constructor(private readonly database: Database, private readonly process: Process) {
    this.storage = {
      ...Storage.readThrough(database.rows, (read) => this.read(undefined, read)),
      shared: true,
      overlapFrom: database.world.scenario.overlapFrom,
      transaction: (body) => this.transaction(body),
      listen: (origin, listener) =>
        Effect.asVoid(Effect.acquireRelease(Effect.sync(() => this.listen(origin, listener)), Effect.sync))
    }
  }

  /** The server rolls back what a dead client had open. */
  drop(): void {
    for (const locks of this.open) locks.release()
  }

  private strikes(fault: keyof FaultRates): boolean {
    const { world } = this.database
    if (world.now >= CALM_AT || !world.dice.chance(world.scenario.rates[fault])) return false
    world.count(fault)
    return true
  }

  private latency(): number {
    return this.strikes("slowCall") ? this.database.world.dice.pick([1, 1, 10, 100]) : 0
  }

  /** A round trip. Other processes move while the question is on its way, and while the answer is. */
  private call<A>(locks: Locks | undefined, serve: (reply: Reply<A>) => void): Storage.Operation<A> {
    return Effect.async((resume) => {
      const reply: Reply<A> = (answer) => void this.process.after(this.latency(), () => resume(answer))
      this.database.process.after(this.latency(), () => {
        if (this.isCutOff || locks?.isOver || this.strikes("failedRead")) reply(Either.left(unavailable("No answer.")))
        else serve(reply)
      })
    })
  }

  private read<A>(locks: Locks | undefined, read: Storage.Operation<A>): Storage.Operation<A> {
    return this.call(locks, (reply) => reply(Either.right(Effect.runSync(read))))
  }

  private transaction<A, E>(
    body: (transaction: Storage.Transaction) => Effect.Effect<A, E>
  ): Effect.Effect<A, E | StorageError> {
    return Effect.suspend(() => {
      const { database, database: { world } } = this
      const locks = new Locks(database)
      let written: Storage.Changes | undefined
      /** Set once it has assumed anything, and so sends its write with its commit. */
      let unchecked: Array<Storage.Assumptions> | undefined
      this.open.add(locks)
      const check = Effect.suspend(() =>
        unchecked?.length ? this.call(locks, (reply) => reply(locks.check(unchecked!.splice(0)))) : Effect.void
      )
      const checked = <B>(operation: Storage.Operation<B>) => Effect.zipRight(check, operation)
      const transaction: Storage.Transaction = {
        ...Storage.readThrough(database.rows, (read) => checked(this.read(locks, read))),
        lock: (keys, wait) => checked(this.call(locks, (reply) => this.lock(locks, keys, wait, reply))),
        exclude: (names) => checked(this.hold(locks, names)),
        heads: (queries) => checked(this.call(locks, (reply) => reply(Either.right(this.heads(locks, queries))))),
        write: (changes) =>
          Effect.map(unchecked ? Effect.void : this.hold(locks, recordsIn(changes)), () => void (written = changes)),
        ...world.scenario.assumes && { assume: (rows) => void (unchecked ??= []).push(rows) }
      }
      const commit = Effect.suspend(() => {
        if (!written) return Effect.map(check, () => locks.release())
        if (this.writing.add(locks).size > 1) world.count("two writers")
        return this.call<void>(locks, (reply) => this.commit(locks, written!, unchecked, reply))
      })
      const begin = world.scenario.locking === "whole" ? this.hold(locks, ["everything"]) : Effect.void
      return begin.pipe(
        Effect.zipRight(Effect.suspend(() => body(transaction))),
        Effect.zipLeft(commit),
        Effect.onExit(() =>
          Effect.sync(() => {
            this.writing.delete(locks)
            if (this.open.delete(locks)) locks.release()
          })
        )
      )
    })
  }

  private hold(locks: Locks, names: ReadonlyArray<string>): Storage.Operation<void> {
    return this.call(
      locks,
      (reply) => locks.take(names, true, (error) => reply(error ? Either.left(error) : Either.void))
    )
  }

  /** As in SQL, a row that does not exist cannot be locked. */
  private lock(locks: Locks, keys: Storage.Keys, wait: boolean, reply: Reply<Storage.Rows>): void {
    const read = () => Effect.runSync(this.database.rows.get(keys))
    const seen = read()
    const names = [seen.runs.map(({ id }) => id), seen.tokens.map(({ id }) => id), seen.records.map(recordName)]
      .flatMap((group) => group.sort())
    let hasWaited = false
    locks.take(names, wait, (error) => {
      if (error || !hasWaited) return reply(error ? Either.left(error) : Either.right(seen))
      const { runs, tokens, records } = read()
      reply(Either.right({
        runs: runs.filter(({ id }) => names.includes(id)),
        tokens: tokens.filter(({ id }) => names.includes(id)),
        records: records.filter((record) => names.includes(recordName(record)))
      }))
    })
    hasWaited = true
  }

  private heads(locks: Locks, queries: ReadonlyArray<Storage.HeadQuery>): Array<Storage.RunRow> {
    const { database } = this
    return queries.flatMap((query) => {
      const all = Effect.runSync(database.rows.heads([{ ...query, limit: 1000 }]))
      const heads = all.filter(({ id }) => locks.isFree(id)).slice(0, query.limit)
      locks.take(heads.map(({ id }) => id), false, () => {})
      return heads
    })
  }

  private commit(
    locks: Locks,
    changes: Storage.Changes,
    assumed: Array<Storage.Assumptions> | undefined,
    reply: Reply<void>
  ): void {
    const { database, process } = this
    const { world } = database
    const apply = (): Answer<void> => {
      if (locks.isOver) return Either.left(unavailable("The transaction was rolled back."))
      const ready = assumed ? locks.check(assumed, recordsIn(changes)) : Either.void
      const answer = Either.flatMap(ready, () => database.write(changes))
      locks.release()
      if (Either.isLeft(answer)) return answer
      database.onCommit(changes, process)
      for (const listener of database.listeners) listener(changes)
      this.onCommit("after")
      return answer
    }
    this.onCommit("before")
    if (this.strikes("failedCommit")) {
      world.note(process.name, "a commit fails")
      return reply(
        Either.left(new StorageError({ reason: world.dice.pick(["conflict", "unavailable"]), message: "No." }))
      )
    }
    const isLate = assumed !== undefined && this.strikes("lateCommit")
    if (!isLate && !this.strikes("lostAnswer")) return reply(apply())
    // The commit may still be under way when its client asks what became of it.
    world.note(process.name, isLate ? "a commit is late" : "the answer to a commit is lost")
    this.open.delete(locks)
    database.process.after(world.dice.pick(isLate ? [1, 10, 100, 1000] : [0, 0, 10]), () => {
      if (Either.isLeft(apply()) && isLate) world.count("late commit refused")
    })
    reply(Either.left(unavailable("The connection was lost.")))
  }

  /** It makes up only for hints that it did lose, so that no spare one covers for a hint that the engine forgot. */
  private listen(origin: string, listener: (hints: ReadonlyArray<Storage.Hint>) => void): () => void {
    const { database, process } = this
    let hasLost = false
    const onChanges = ({ hints, origin: writer }: Storage.Changes): void => {
      if (writer === origin || hints.length === 0 || process.isDead) return
      if (this.isCutOff || this.strikes("lostHint")) hasLost = true
      else process.after(this.latency(), () => listener(hints))
    }
    const tick = (): void => {
      const makesUp = hasLost && !this.isCutOff
      if (makesUp) hasLost = false
      listener(makesUp ? [...EVERY_HINT, "tick"] : ["tick"])
      if (database.listeners.has(onChanges)) cancelTick = process.after(1000, tick)
    }
    let cancelTick = process.after(1000, tick)
    database.listeners.add(onChanges)
    return () => {
      database.listeners.delete(onChanges)
      cancelTick()
    }
  }
}

/** Writing a record locks it, even one that is new. */
const recordsIn = ({ records }: Storage.Changes): Array<string> =>
  [...records.inserted, ...records.put, ...records.deleted].map(recordName).sort()
