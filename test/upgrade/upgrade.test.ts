/** A rolling upgrade, with the real first release beside the present build, each in processes of its own. */
import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Logger, Schedule } from "effect"
import { readFileSync, writeFileSync } from "node:fs"
import { Client, Executor, Runs, Token } from "perdure"
import { spawnWorker } from "../support/processes.ts"
import { freshFile, freshSchema } from "../support/storages.ts"
import { hasRelease, onRelease, RELEASE } from "./release.ts"
import { orderTask, type Place, type Start, storageAt } from "./tasks.ts"
import type { Config } from "./worker.ts"

const script = new URL("./worker.ts", import.meta.url)
const oldScript = Effect.runSync(Effect.cached(Effect.promise(() => onRelease(script))))

const until = <A, E, R>(what: string, read: Effect.Effect<A, E, R>, passes: (value: A) => unknown) =>
  Effect.repeat(read, { until: (value) => !!passes(value), schedule: Schedule.passthrough(Schedule.spaced(25)) }).pipe(
    Effect.timeoutFail({ duration: "60 seconds", onTimeout: () => new Error(`Gave up waiting until ${what}.`) })
  )

const runsWith = (filter: Runs.Filter, count: number) =>
  until(
    `${count} runs match ${JSON.stringify(filter)}`,
    Effect.map(Runs.page(filter), ({ items }) => items),
    ({ length }) => length === count
  )

const answer = (tag: string) => Effect.flatMap(Token.page({ tag }), ({ items }) => Token.complete(items[0]!.id, true))

const upgrade = (place: Place) =>
  Effect.gen(function*() {
    const ledger = yield* freshFile
    writeFileSync(ledger, "")
    const starts = () =>
      readFileSync(ledger, "utf8").split("\n").filter(Boolean).map((line) => JSON.parse(line) as Start)
    const stepsOf = (name: string) =>
      starts().flatMap(({ by, order, step }) => order === name ? `${step} by ${by}` : [])
    const config = (name: string, role: Config["role"] = "executor") => ({ role, name, place, ledger })
    const spawnOld = Effect.flatMap(oldScript, spawnWorker<Config>)
    const [old, oldClient, late, next] = yield* Effect.all([spawnOld, spawnOld, spawnOld, spawnWorker<Config>(script)])
    const task = orderTask("the test", ledger)

    yield* old.start(config("old"))
    yield* oldClient.start(config("old client", "client"))
    yield* until("the old runs have begun", Effect.sync(starts), ({ length }) => length === 4)

    // The check before the deploy leaves the format alone, so the old release can still open the database.
    const report = yield* Effect.provide(Executor.check({ tasks: [task] }), storageAt(place, { readOnly: true }))
    expect(report).toMatchObject({ checked: 3, findings: [] })
    const unmigrated = yield* Effect.flip(Effect.scoped(Layer.build(storageAt(place, { migrate: false }))))
    expect(unmigrated.message).toContain("have format 1")

    yield* next.start(config("new"))
    yield* Effect.gen(function*() {
      // While the old lease lives, the old executor does all the work, even what a new client triggers.
      yield* until("it warns", Effect.sync(next.output), (text) => text.includes("have stopped: old"))
      yield* answer("early")
      yield* task.batchTrigger(Array.from({ length: 20 }, () => ({ payload: { name: "meanwhile" } })))
      yield* task.trigger({ name: "failed on old", fails: true }, { tags: ["continue"] })
      yield* runsWith({ status: "COMPLETED" }, 22)
      expect(new Set(starts().map(({ by }) => by))).toEqual(new Set(["old"]))

      yield* Effect.exit(late.start(config("late")))
      expect(yield* late.exited).toBe(1)
      expect(late.output()).toContain("Upgrade Perdure.")

      // Once the lease has run out, the new one takes over, and a step that was cut off keeps its key.
      yield* old.signal("SIGUSR2")
      yield* runsWith({ status: "COMPLETED" }, 23)
      expect(stepsOf("cut off")).toEqual(["charge by old", "ship by old", "ship by new"])
      const keys = starts().flatMap(({ key, order, step }) => order === "cut off" && step === "ship" ? key : [])
      expect(keys[1]).toBe(keys[0])

      // An old executor that was only stalled gets no second lease, and so no run.
      yield* old.signal("SIGUSR2")
      yield* until("it is refused", Effect.sync(old.output), (text) => text.includes("This storage has been upgraded"))
      yield* answer("late")
      yield* task.batchTrigger(Array.from({ length: 20 }, () => ({ payload: { name: "afterwards" } })))
      yield* runsWith({ status: "COMPLETED" }, 44)
      expect(stepsOf("late")).toEqual(["charge by old", "ship by new"])
      expect(new Set(stepsOf("afterwards"))).toEqual(new Set(["charge by new", "ship by new"]))
      expect((yield* Executor.list).map(({ name }) => name)).toEqual(["new"])

      // An old client cannot copy a new journal whole, so the run that it makes stops before it does anything.
      const failed = yield* task.trigger({ name: "failed on new", fails: true }, { tags: ["continue"] })
      const [copy] = yield* runsWith({ status: "PENDING_VERSION" }, 1)
      expect(copy!.divergence).toEqual({ canSettle: false, message: expect.stringContaining(`run ${failed.id} again`) })
      yield* Runs.cancel(copy!.id)
      expect(yield* Runs.result(yield* Runs.continue(failed))).toBe("new")
      expect(stepsOf("failed on new")).toEqual(["charge by new", "ship by new", "ship by new"])
    }).pipe(Effect.provide(Layer.provide(Client.layer(), storageAt(place))))
  }).pipe(Effect.provide(Logger.remove(Logger.defaultLogger)))

const isLeftOut = !hasRelease()
if (isLeftOut) {
  process.stderr.write(
    `Leaving out the test of a rolling upgrade: this clone lacks the commit ${RELEASE}. Run: git fetch --unshallow\n`
  )
}

describe.skipIf(isLeftOut)("a rolling upgrade from the first release", () => {
  const places = { sqlite: Effect.map(freshFile, (filename) => ({ filename })), postgres: freshSchema }
  for (const [name, place] of Object.entries(places)) {
    it.scopedLive(
      `gives old executors nothing that they would misread, on ${name}`,
      () => Effect.flatMap(place, upgrade),
      180_000
    )
  }
})
