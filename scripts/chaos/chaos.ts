/** Puts rounds of work through three workers, with a fault in the middle of each round, and gathers the evidence. */
import { SqlClient } from "@effect/sql/SqlClient"
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Random from "effect/Random"
import * as Stream from "effect/Stream"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { Client, Runs, Schedules } from "perdure"
import { Ledger } from "../../test/support/ledger.ts"
import { type Place, sqlAt, storageAt } from "../../test/support/places.ts"
import { type Postgres, startPostgres } from "../../test/support/postgres.ts"
import type { Evidence, Posting } from "./evidence.ts"
import type { ChaosLedger, Fact } from "./facts.ts"
import { type Fleet, startFleet } from "./fleet.ts"
import { Progress } from "./progress.ts"
import { createPostings, Tick } from "./tasks.ts"
import { answerRequests, planRound, type Round } from "./workload.ts"

export interface Options {
  readonly database: Place["kind"]
  /** How many workflows. */
  readonly size: number
  /** Decides the work and the order and length of the faults. Where each fault lands is up to the machine. */
  readonly seed: number
  /** An empty folder for the ledger, the workers' logs and the SQLite file. */
  readonly folder: string
  readonly onRound?: (round: number, of: number, fault: string) => void
}

const LEASE = 2000
const ROUND = 50
/** The next round waits until no more than this many workflows are short of asking for their token. */
const BACKLOG = 100

const isIdle = Stream.concat(
  Runs.list({ status: ["PENDING_VERSION", "DELAYED", "QUEUED", "EXECUTING", "WAITING"] }),
  Stream.filter(Runs.list({ status: "CANCELED" }), ({ isCleaningUp }) => isCleaningUp)
).pipe(Stream.runHead, Effect.map(Option.isNone))

const faultsOn = (fleet: Fleet, ledger: ChaosLedger, server: Postgres | undefined) => {
  const freeze = (from: number, to: number) => Effect.flatMap(Random.nextIntBetween(from, to), fleet.freeze)
  const restart = (server: Postgres) =>
    Effect.flatMap(Random.choice(["fast", "immediate"] as const), (mode) => {
      ledger.write({ type: "restart", mode })
      return Effect.promise(() => server.restart(mode))
    })
  return Object.entries({
    "SIGKILL": fleet.kill,
    "SIGSTOP past the lease": freeze(LEASE * 1.5, LEASE * 3),
    "SIGSTOP for about a lease": freeze(LEASE * 0.5, LEASE * 1.25),
    ...server && { "restart of PostgreSQL": restart(server) }
  })
}

const drive = (options: Options, fleet: Fleet, ledger: ChaosLedger, server: Postgres | undefined) =>
  Effect.gen(function*() {
    const faults = faultsOn(fleet, ledger, server)
    const perRound = Math.min(ROUND, Math.floor(options.size / faults.length))
    const chunks = Arr.chunksOf(Arr.range(1, options.size), perRound)
    const rounds: Array<Round> = []
    const deck: typeof faults = []
    const progress = new Progress(ledger)

    yield* Schedules.upsert(Tick, { id: "tick", cron: "* * * * * *", catchUp: "all" })
    for (const [round, numbers] of chunks.entries()) {
      if (deck.length === 0) deck.push(...yield* Random.shuffle(faults))
      const [name, fault] = deck.pop()!
      const trigger = yield* planRound(round, numbers)
      const step = yield* Random.choice(["reserve", "charge"] as const)
      const moment = progress.untilReached(step, yield* Random.nextIntBetween(numbers[0]!, numbers.at(-1)! + 1))
      if (!(yield* progress.untilReached("ask", numbers[0]! - BACKLOG))) break
      options.onRound?.(round + 1, chunks.length, name)
      rounds.push(yield* Effect.zipLeft(trigger, Effect.zipRight(moment, fault), { concurrent: true }))
    }
    yield* fleet.thawed
    yield* Schedules.remove("tick")
    yield* progress.untilStuckOr(Effect.delay(isIdle, 500))
    const readers = rounds.flatMap(({ chats }) => chats.map(({ reader }) => reader))
    yield* progress.untilStuckOr(Effect.map(Effect.forEach(readers, Fiber.poll), Arr.every(Option.isSome)))
    return rounds
  })

export const runChaos = (options: Options): Effect.Effect<Evidence, unknown> =>
  Effect.scoped(Effect.gen(function*() {
    const { database, folder } = options
    const server = database === "postgres"
      ? yield* Effect.acquireRelease(Effect.promise(() => startPostgres()), ({ close }) => Effect.promise(close))
      : undefined
    const place: Place = server
      ? { kind: "postgres", url: server.url, idleInTransactionTimeout: LEASE }
      : { kind: "sqlite", filename: join(folder, "chaos.db") }
    const ledger = new Ledger<Fact>(join(folder, "ledger.jsonl"))
    yield* Effect.provide(createPostings, sqlAt(place))

    const fleet = yield* startFleet({ place, ledger: ledger.path, lease: LEASE }, ledger)
    yield* Effect.addFinalizer(() =>
      Effect.sync(() => fleet.all.forEach(({ pid, output }) => writeFileSync(join(folder, `${pid}.log`), output())))
    )
    const client = yield* Layer.build(Layer.provide(Client.layer({ storageTimeout: "5 minutes" }), storageAt(place)))
    const rounds = yield* drive(options, fleet, ledger, server).pipe(
      Effect.raceFirst(answerRequests(ledger)),
      Effect.provide(client)
    )
    const runs = yield* Effect.provide(Stream.runCollect(Runs.list()), client)
    const postings = Effect.flatMap(SqlClient, (sql) => sql<Posting>`SELECT * FROM postings`)
    return {
      rounds: rounds!,
      runs: [...runs],
      postings: yield* Effect.provide(postings, sqlAt(place)),
      lines: ledger.read(),
      deaths: yield* Effect.forEach(
        fleet.dead(),
        ({ exited, output }) => Effect.map(exited, (how) => `${output()}(${how})`)
      ),
      logs: fleet.all.map(({ output }) => output()).join(""),
      password: server && new URL(server.url).password
    }
  })).pipe(Effect.withRandom(Random.make(options.seed)))
