import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, Stream, TestClock } from "effect"
import { copyFileSync, readdirSync, readFileSync } from "node:fs"
import { Client, Executor, Runs, Schedules, TaskQueue, Token } from "perdure"
import { PgStorage } from "perdure/postgres"
import { SqliteStorage } from "perdure/sqlite"
import { TestExecutor } from "perdure/testing"
import { freshFile, freshSchema, onPostgres } from "../support/storages.ts"
import { longLived, Message, Reply } from "./longLived.ts"
import { Declined, MADE_AT, program, rich } from "./tasks.ts"

const here = new URL("./", import.meta.url)

const copies = {
  sqlite: (format: string) =>
    Effect.map(freshFile, (filename) => {
      copyFileSync(new URL(`${format}/sqlite.sqlite3`, here), filename)
      return SqliteStorage.layer({ filename })
    }),
  postgres: (format: string) =>
    Effect.gen(function*() {
      const place = yield* freshSchema
      yield* onPostgres(
        `${readFileSync(new URL(`${format}/postgres.sql`, here))} ALTER SCHEMA stored RENAME TO ${place.schema}`
      )
      return PgStorage.layer(place)
    })
}

const tagged = (tag: string) => Effect.flatMap(Runs.page({ tag }), ({ items }) => Runs.retrieve(items[0]!.id))

const byTag = <A>(pick: (run: Runs.Run) => A) =>
  Stream.runFoldEffect(
    Runs.list(),
    {} as Record<string, A>,
    (all, { id, tags: [tag] }) =>
      tag === undefined ? Effect.succeed(all) : Effect.map(Runs.retrieve(id), (run) => ({ ...all, [tag]: pick(run) }))
  )

const ended = {
  "failed": "FAILED",
  "canceled": "CANCELED",
  "cleanup": "CANCELED",
  "crashed": "CRASHED",
  "expired": "EXPIRED",
  "timed out": "TIMED_OUT",
  "system failure": "SYSTEM_FAILURE"
}

const opensAndFinishes = Effect.gen(function*() {
  const p = program("finishing")
  yield* TestClock.setTime(MADE_AT + 10 * 60_000)
  expect(yield* byTag(({ status }) => status)).toEqual({
    ...ended,
    "completed": "COMPLETED",
    "delayed": "DELAYED",
    "debounced": "DELAYED",
    "retrying": "DELAYED",
    "queued": "PENDING_VERSION",
    "pending version": "PENDING_VERSION",
    "approval": "WAITING",
    "timeout": "WAITING",
    "parent": "WAITING",
    "race": "WAITING",
    "backoff": "WAITING",
    "midway": "EXECUTING",
    "saga": "EXECUTING"
  })

  yield* Layer.build(Executor.layer({ ...TestExecutor.defaults, tasks: p.tasks }))
  yield* TestExecutor.settle
  expect((yield* tagged("queued")).status).toBe("QUEUED")
  expect((yield* p.Echo.trigger(0, { idempotencyKey: "once" })).id).toBe((yield* tagged("completed")).id)
  expect((yield* p.Echo.trigger(0, { debounce: { key: "d", delay: "1m" } })).id).toBe((yield* tagged("debounced")).id)
  yield* TaskQueue.resume("paused")
  yield* Token.complete((yield* Token.page({ tag: "approval" })).items[0]!.id, "yes")

  // The timeout ends at the hour that it was first given, and not an hour after this replay.
  yield* TestClock.adjust("55 minutes")
  expect((yield* tagged("timeout")).output).toBe("None")
  yield* TestClock.adjust("12 hours")

  expect(yield* byTag(({ status, output }) => status === "COMPLETED" ? output : status)).toEqual({
    ...ended,
    "completed": rich(),
    "delayed": "later",
    "debounced": "first",
    "retrying": 2,
    "queued": "unpaused",
    "pending version": "two",
    "approval": { before: rich(), answer: "yes", after: "shipped" },
    "timeout": "None",
    "parent": [true, 0, 2, 3, 1],
    "race": "quick",
    "backoff": "called",
    "midway": "both",
    "saga": "FAILED"
  })
  expect(p.effects.toSorted()).toEqual(["call", "flaky", "released", "second", "ship", "unbook"])
  expect((yield* Runs.page({ task: "nap" })).items).toHaveLength(4)
  expect(yield* Effect.flip(Runs.result({ id: (yield* tagged("failed")).id, taskId: "fails" }))).toMatchObject({
    ...new Declined({ code: 51 })
  })
  const approval = yield* tagged("approval")
  expect([approval.metadata, (yield* tagged("completed")).metadata]).toEqual([{ asked: 1 }, { from: "trigger" }])
  expect((yield* Runs.logs(approval)).map(({ message }) => message)).toEqual(["asking"])
  expect((yield* Schedules.retrieve("nightly")).lastAt).toEqual(new Date(MADE_AT + 3 * 3_600_000))
})

const goesOnLiving = Effect.gen(function*() {
  const p = longLived("finishing")
  const alerts: Array<string> = []
  const onAlert = ({ run }: Executor.Alert) => Effect.sync(() => alerts.push(run.id))
  yield* TestClock.setTime(MADE_AT + 10 * 60_000)
  yield* Layer.build(Executor.layer({ ...TestExecutor.defaults, tasks: p.tasks, replay: "strict", onAlert }))
  const chat = yield* Message.send(p.Chat.item(undefined, { singleton: { key: "ann" } }), "bye")
  const said = [..."abcdefghijkl", "stall", "untaken", "bye"]
  expect(yield* Runs.result(chat)).toEqual(said)
  const events = [...yield* Stream.runCollect(Reply.read(chat))]
  const gone = events.flatMap((event) => event.type === "retract" ? event.cursors : [])
  const shown = events.flatMap((event) => event.type === "chunk" && !gone.includes(event.cursor) ? event.value : [])
  expect([gone.length, shown]).toEqual([1, said.flatMap((text) => [">", text])])
  expect((yield* Runs.page({ search: "ann" })).items).toMatchObject([{ id: chat.id }])

  const [token] = (yield* Token.page({ tag: "scoped" })).items
  expect(yield* Effect.flip(Token.complete(token!.id, "yes"))).toMatchObject({ _tag: "InvalidValue" })
  yield* Token.complete(token!.id, true)
  expect(yield* Runs.result(token!.runId!)).toEqual([true, true, true])

  expect(yield* Runs.continueAll({ task: p.Outage })).toMatchObject({ done: 1, skipped: 1 })
  yield* TestExecutor.settle
  expect(p.effects).toEqual(["stall", "untaken", "bye", "gateway"])
  expect(alerts).toEqual([])
})

describe.each(readdirSync(here).filter((name) => name.startsWith("format-")))("a database of %s", (format) => {
  for (const [name, copy] of Object.entries(copies)) {
    const onCopy = <E, R>(test: Effect.Effect<void, E, R>) =>
      Effect.flatMap(
        copy(format),
        (storage) =>
          Effect.provide(Effect.scoped(test), Layer.provideMerge(Client.layer(), TestExecutor.environment(storage)))
      )
    it.scoped(`opens on ${name}, and its runs finish with no recorded step run again`, () => onCopy(opensAndFinishes))
    if (format === "format-1") continue
    it.scoped(`keeps its loops, mailboxes, streams, scopes and repairs on ${name}`, () => onCopy(goesOnLiving))
  }
})
