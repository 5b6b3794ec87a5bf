/** `npm run chaos -- --help` says how to run it, and docs/production.md what it checks. */
import { Command, Options } from "@effect/cli"
import { NodeContext, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Logger, LogLevel, Option, Schema } from "effect"
import { randomInt } from "node:crypto"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { runChaos } from "./chaos.ts"
import { figuresOf, judge } from "./judge.ts"

const databases = ["sqlite", "postgres"] as const

const SHOWN = 3

const runOn = (database: typeof databases[number], size: number, seed: number) =>
  Effect.gen(function*() {
    const folder = mkdtempSync(join(tmpdir(), "perdure-chaos-"))
    const startedAt = Date.now()
    const seconds = (): string => `${Math.round((Date.now() - startedAt) / 1000)} s`
    yield* Console.log(`\nnpm run chaos -- --database ${database} --size ${size} --seed ${seed}\n`)
    const onRound = (round: number, of: number, fault: string) => console.log(`${seconds()}: ${round}/${of}, ${fault}`)
    const evidence = yield* runChaos({ database, size, seed, folder, onRound })

    yield* Console.log()
    for (const [name, figure] of Object.entries(figuresOf(evidence))) yield* Console.log(`${name}: ${figure}`)
    yield* Console.log()
    const verdicts = judge(evidence)
    for (const { promise, violations } of verdicts) {
      yield* Console.log(violations.length === 0 ? `ok      ${promise}` : `FAILED  ${promise} (${violations.length})`)
      for (const violation of violations.slice(0, SHOWN)) yield* Console.log(`          ${violation}`)
    }
    if (verdicts.some(({ violations }) => violations.length > 0)) {
      process.exitCode = 1
      return yield* Console.log(`\nFailed after ${seconds()}. The ledger and the workers' logs are in ${folder}`)
    }
    rmSync(folder, { recursive: true })
    yield* Console.log(`\nPassed in ${seconds()}.`)
  })

const chaos = Command.make(
  "chaos",
  {
    database: Options.choice("database", databases).pipe(
      Options.withDescription("Default: one after the other."),
      Options.optional
    ),
    size: Options.integer("size").pipe(
      Options.withSchema(Schema.Number.pipe(Schema.greaterThanOrEqualTo(10))),
      Options.withDescription("How many workflows, from 10. Default: 2000."),
      Options.withDefault(2000)
    ),
    seed: Options.integer("seed").pipe(
      Options.withDescription("Decides the work and the faults, but not their timing. Default: a new one."),
      Options.withDefault(randomInt(1_000_000))
    )
  },
  ({ database, size, seed }) =>
    Effect.forEach(Option.isSome(database) ? [database.value] : databases, (name) => runOn(name, size, seed))
)

Command.run(chaos, { name: "Perdure's chaos run", version: "" })(process.argv).pipe(
  Logger.withMinimumLogLevel(LogLevel.Error),
  Effect.provide(NodeContext.layer),
  NodeRuntime.runMain
)
