import { FetchHttpClient } from "@effect/platform"
import { describe, expect } from "@effect/vitest"
import { Effect, Queue, Schema, Stream } from "effect"
import { Runs, RunStream, Signal, Step, Storage, Task, Wait } from "perdure"
import { AccessToken, ApiClient } from "perdure/http"
import { expectTypeOf } from "vitest"
import { eventually, KEY, onEachStorage, startServer, startWorker, test } from "./server.ts"

const Say = Signal.make({ name: "say/it", schema: Schema.NumberFromString })
const Reply = RunStream.make({ name: "reply/all", schema: Schema.NumberFromString })
const pathOf = ({ id }: { id: string }) => `/api/runs/${id}/streams/reply%2Fall`

/** Writes each number that it is sent, until it gets 0. */
const Echo = Task.make({
  id: "echo",
  run: () => Effect.repeat(Effect.tap(Wait.forSignal(Say), Reply.write), { until: (number) => number === 0 })
})

onEachStorage("streams over HTTP", (test) => {
  test("are live, resume after the header's cursor or else the query's, and end so that EventSource stops", function*() {
    yield* startWorker({ tasks: [Echo] })
    const { call, events } = yield* startServer()
    const run = yield* Echo.trigger()
    const accessToken = yield* AccessToken.make({ secretKey: KEY, streams: [{ run: run.id, name: Reply.name }] })
    const { until } = yield* events(`${pathOf(run)}?accessToken=${accessToken}`, { as: null })
    const cursors: Array<string> = []
    for (const number of [2, 1, 0]) {
      yield* Say.send(run, number)
      const event = yield* until()
      expect(event).toMatchObject({ name: "chunk", data: { type: "chunk", value: `${number}` } })
      cursors.push(event!.data.cursor)
    }
    expect([(yield* until())?.name, yield* until()]).toEqual(["end", undefined])

    const resumed = (id: string) => call(`GET ${pathOf(run)}?after=${cursors[0]}`, { headers: { "last-event-id": id } })
    const idsAfter = (id: string) => Effect.map(resumed(id), ({ text }) => text.match(/(?<=^id: ).*/gm))
    expect(yield* idsAfter("")).toEqual([cursors[1], cursors[2], "end"])
    expect(yield* idsAfter(cursors[1]!)).toEqual([cursors[2], "end"])
    expect(yield* idsAfter(cursors[2]!)).toEqual(["end"])
    expect((yield* resumed("end")).status).toBe(204)
    for (const bad of ["soon", "99-0", "0-99"]) expect((yield* resumed(bad)).status).toBe(400)
    expect((yield* call(`GET ${pathOf({ id: "none" })}`)).status).toBe(404)
  })
})

describe("streams over HTTP", () => {
  test("say which chunks a step's next try takes back", function*() {
    let tries = 0
    const step = Effect.suspend(() =>
      Effect.zipRight(Reply.write(++tries), tries === 1 ? Effect.fail("no") : Effect.void)
    )
    const Twice = Task.make({ id: "twice", run: () => Step.run("s", step, { retry: { maxAttempts: 2, minDelay: 0 } }) })
    yield* startWorker({ tasks: [Twice] })
    const run = yield* Twice.trigger()
    const { until } = yield* (yield* startServer()).events(pathOf(run))
    const first = yield* until()
    expect(yield* until()).toMatchObject({ name: "retract", data: { cursors: [first!.data.cursor] } })
    expect((yield* until())!.data.value).toBe("2")
    expect((yield* Runs.retrieve(run)).streams).toEqual([Reply.name])
  })

  test("are read from the storage no faster than the client takes them", function*() {
    const Big = RunStream.make({ name: "big" })
    const COUNT = 200
    const Flood = Task.make({
      id: "flood",
      run: () =>
        Effect.forEach(Array(COUNT).fill("x".repeat(200_000)), (text, index) => Step.run(`${index}`, Big.write(text)))
    })
    yield* startWorker({ tasks: [Flood] })
    const run = yield* Effect.tap(Flood.trigger(), Runs.result)
    const storage = yield* Storage.Storage
    let batches = 0
    const blobs: typeof storage.blobs = (keys) => Effect.tap(storage.blobs(keys), () => void (batches += keys.length))
    const { events } = yield* Effect.provideService(startServer(), Storage.Storage, { ...storage, blobs })
    const { until } = yield* events(`/api/runs/${run.id}/streams/big`)
    let before = -1
    yield* eventually(Effect.delay(Effect.sync(() => batches), 200), (now) => now > 0 && before === (before = now))
    expect(batches).toBeLessThan(COUNT * 0.75)
    yield* until(({ name }) => name === "end")
    expect(batches).toBeGreaterThanOrEqual(COUNT)
  })

  test("the typed client starts a run by a message, and reads its stream through a restart of the server", function*() {
    yield* startWorker({ tasks: [Echo] })
    const first = yield* startServer()
    const client: ApiClient.ApiClient = yield* Effect.provide(
      ApiClient.make({ baseUrl: first.url, credential: KEY }),
      FetchHttpClient.layer
    )
    const run: { id: string } = yield* client.send(Say, { task: "echo", options: { singleton: { key: "ada" } } }, "3")
    expectTypeOf(client.send<number, string>).parameter(2).toEqualTypeOf<string>()
    const events = client.read(Reply, run)
    expectTypeOf(events).toEqualTypeOf<Stream.Stream<RunStream.Event<string>, ApiClient.Failure>>()
    const seen = yield* Queue.unbounded<RunStream.Event<string>>()
    const reader = yield* Effect.forkScoped(Stream.runForEach(events, (event) => Queue.offer(seen, event)))
    const { cursor } = yield* Queue.take(seen)
    yield* first.stop
    yield* Say.send(run.id, 2)
    yield* startServer({ port: first.port })
    // The first try may go down a kept-alive connection to the server that has stopped.
    yield* Effect.retry(client.send(Say, run, "0", { idempotencyKey: "last" }), {
      while: ({ _tag }) => _tag === "RequestError",
      times: 3
    })
    yield* reader
    const rest = [{ value: "2" }, { value: "0" }]
    expect([...yield* Queue.takeAll(seen)]).toMatchObject(rest)
    expect([...yield* Stream.runCollect(client.read(Reply.name, run.id, { after: cursor }))]).toMatchObject(rest)
    expect(yield* Effect.flip(client.send(Say, run, "1"))).toMatchObject({ _tag: "InvalidRunStatus" })
    expect(yield* Effect.flip(Stream.runDrain(client.read(Reply, run, { after: "x" })))).toMatchObject({
      option: "after"
    })
  })
})
