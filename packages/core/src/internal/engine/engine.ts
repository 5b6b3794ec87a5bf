import type * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as Scope from "effect/Scope"
import { type InvalidOption, UsageError } from "../../Errors.ts"
import { Serializer } from "../../Serializer.ts"
import * as Storage from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import * as Client from "../../types/Client.ts"
import type { Command } from "../commit/command.ts"
import { Committer } from "../commit/committer.ts"
import { applyJoined } from "../commit/join.ts"
import { LOADED_TWICE } from "../definitions/copies.ts"
import { Registry } from "../definitions/definition.ts"
import { keepingContext } from "../runtime/asyncContext.ts"
import { servicesOf, withFiber } from "../runtime/fiber.ts"
import type { Abilities } from "../state/lane.ts"
import { type KeyOf, type Kind, recordIn, type RecordOf } from "../state/records.ts"
import { Transition } from "../transitions/transition.ts"
import { backoff, Notifier, sideBySide, supervise } from "../util/background.ts"
import * as check from "../util/check.ts"
import { toMillis } from "../util/duration.ts"
import { makeId } from "../util/id.ts"
import { checked } from "../util/refusal.ts"
import { nowOn } from "../util/time.ts"
import { ExternalStore, Values } from "../values/values.ts"
import { countFinished, measured } from "./metrics.ts"
import { Watcher } from "./watcher.ts"

interface Settings {
  readonly maxValueSize: number
  readonly maxBatchSize: number
  readonly storageTimeout: number
}

/** A transition refuses by returning an error. To a caller, that is a failure. */
export type Committed<A> = Effect.Effect<Exclude<A, Error>, Extract<A, Error> | StorageError>

const RECORDS_AT_ONCE = 1000

const settle = <A>(result: A): Committed<A> =>
  (result instanceof Error ? Effect.fail(result) : Effect.succeed(result)) as Committed<A>

/** What clients and executors share: one committer, and the means to read what it has written. */
export class Engine {
  readonly id: string
  readonly storage: Storage.Service
  /** Tries again while the storage is away, for as long as a caller waits. */
  readonly reader: Storage.Reader
  readonly committer: Committer
  readonly values: Values
  readonly watcher: Watcher
  readonly tasks = new Registry()
  /** Queues that are known to have been declared. None is ever deleted. */
  readonly knownQueues = new Set<string>()
  /** The signals whose schemas this process has stored, by the ids of their records. */
  readonly declaredSignals = new Set<string>()
  /** When each route was last checked for having an executor. */
  readonly checkedRoutes = new Map<string, number>()
  /** What this process's executor can run, if this is an executor. */
  abilities: Abilities | undefined

  constructor(
    readonly source: Storage.Service,
    readonly clock: Clock.Clock,
    readonly settings: Settings,
    readonly context: Context.Context<never>
  ) {
    this.id = makeId("exe", this.now())
    this.storage = measured(source)
    this.reader = Storage.readThrough(this.storage, (read) => this.patiently(read))
    this.committer = new Committer(this.id, this.storage, clock)
    this.watcher = new Watcher(this.storage)
    const external = Option.getOrUndefined(Context.getOption(context, ExternalStore))
    this.values = new Values(Context.get(context, Serializer), this.reader, external, settings.maxValueSize, this.now)
  }

  readonly now = (): number => nowOn(this.clock)

  /** Whether a fiber with this context is inside a transaction of the application. */
  joins(context: Context.Context<never>): boolean {
    return this.storage.host?.joins(context) === true
  }

  /** Commits a caller's command: with the application's transaction if it is in one, and otherwise in the next group. */
  commit<A>(transition: Transition<A>, order?: Pick<Command, "isBarrier">): Committed<A> {
    if (!(transition instanceof Transition)) return Effect.die(new UsageError({ message: LOADED_TWICE }))
    return withFiber((fiber) => {
      if (this.joins(servicesOf(fiber))) {
        return Effect.flatMap(applyJoined(this.storage, transition, this.now), settle)
      }
      return Effect.async((resume) =>
        this.committer.submit({
          transition,
          isBarrier: order?.isBarrier,
          deadline: this.now() + this.settings.storageTimeout,
          done: (result) => resume(settle(result)),
          failed: (error) => resume(Effect.fail(error))
        })
      )
    })
  }

  /** Commits a command whose result nobody waits for. */
  commitSoon(transition: Transition<unknown>, failed: () => void = () => {}): void {
    this.committer.submit({ transition, deadline: Infinity, done: () => {}, failed })
  }

  /** Commits several commands in as few groups as they fit. */
  commitAll<A>(
    transitions: ReadonlyArray<Transition<A>>
  ): Effect.Effect<Array<Exclude<A, Error>>, Extract<A, Error> | StorageError> {
    return sideBySide(transitions.map((transition) => this.commit(transition)))
  }

  record<K extends Kind>(key: KeyOf<K>): Storage.Operation<RecordOf<K> | undefined> {
    return Effect.map(this.reader.get({ records: [key] }), ({ records }) => recordIn(records, key))
  }

  /** Every record of a kind, or those with an id above `after` and below `before`. */
  records<K extends Kind>(kind: K, after?: string, before?: string): Storage.Operation<Array<RecordOf<K>>> {
    return Effect.gen(this, function*() {
      const all: Array<Storage.RecordRow> = []
      for (let size = RECORDS_AT_ONCE; size === RECORDS_AT_ONCE;) {
        const page = { after: all.at(-1)?.id ?? after, before, order: "ascending", limit: RECORDS_AT_ONCE } as const
        const rows = yield* this.reader.findRecords(kind, page)
        all.push(...rows)
        size = rows.length
      }
      return all as Array<RecordOf<K>>
    })
  }

  private patiently<A>(read: Storage.Operation<A>): Storage.Operation<A> {
    return withFiber((fiber) => {
      if (this.joins(servicesOf(fiber))) return read
      const deadline = this.now() + this.settings.storageTimeout
      const isPassing = (error: StorageError): boolean => error.reason !== "rejected" && this.now() < deadline
      return Effect.catchIf(
        read,
        isPassing,
        () => Effect.withClock(Effect.retry(read, { schedule: backoff, while: isPassing }), this.clock)
      )
    })
  }
}

export const ClientTag = Client.Client as unknown as Context.Tag<Client.Client, Engine>

export const withEngine = <A, E, R>(
  use: (engine: Engine) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R | Client.Client> => keepingContext(Effect.flatMap(ClientTag, use))

const settingsOf = (options: Client.Options): Settings => ({
  maxValueSize: check.integer("maxValueSize", options.maxValueSize ?? 3 * 1024 * 1024, 1, 64 * 1024 * 1024),
  maxBatchSize: check.integer("maxBatchSize", options.maxBatchSize ?? 1000, 1, 100_000),
  storageTimeout: toMillis("storageTimeout", options.storageTimeout ?? "30 seconds")
})

/** Deletes the large values that commits have left without an owner. */
const discardUnneeded = (engine: Engine): Effect.Effect<void, never, Scope.Scope> => {
  const keys: Array<string> = []
  const added = new Notifier()
  engine.committer.listeners.add(({ workspace }) => keys.push(...workspace.unneededValues) > 0 && added.notify())
  return supervise("deletion of large values", Effect.flatMap(added.wait, () => engine.values.discard(keys.splice(0))))
}

export const makeEngine = (
  options: Client.Options
): Effect.Effect<Engine, InvalidOption, Storage.Storage | Scope.Scope> =>
  Effect.gen(function*() {
    const settings = yield* checked(() => settingsOf(options))
    const engine = new Engine(yield* Storage.Storage, yield* Effect.clock, settings, yield* Effect.context<never>())
    const { committer, watcher } = engine
    committer.listeners.add(watcher.committed).add(countFinished)
    yield* Effect.addFinalizer(() => Effect.sync(() => committer.close()))
    if (engine.values.hasExternalStore) yield* discardUnneeded(engine)
    yield* supervise("committer", committer.roundOf("main"))
    if (engine.storage.overlapFrom !== undefined) yield* supervise("second writer", committer.roundOf("second"))
    yield* supervise("committer of blocked writes", committer.blockedWrites!.roundOf("main"))
    yield* supervise("watcher", watcher.round)
    yield* engine.storage.listen(engine.id, (hints) => {
      if (hints.includes("runs")) watcher.hinted()
    })
    return engine
  })
