import { FetchHttpClient } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Effect, FastCheck, Queue, Stream } from "effect"
import { fileURLToPath } from "node:url"
import { Runs, Task, Token } from "perdure"
import { ApiClient, ApiError, Value } from "perdure/http/client"
import { build, type Rollup } from "vite"
import { KEY, startServer, startWorker, test } from "./server.ts"

const Echo = Task.make({ id: "team/echo?", run: (payload) => Effect.succeed(payload) })

const clientOf = (baseUrl: string, credential = KEY) =>
  Effect.provide(ApiClient.make({ baseUrl, credential }), FetchHttpClient.layer)

describe("the typed client", () => {
  test("sends and gets real values, and fails with tagged errors", function*() {
    yield* startWorker({ tasks: [Echo] })
    const { url } = yield* startServer({ prefix: "/jobs" })
    const client: ApiClient.ApiClient = yield* clientOf(url)
    const payload = new Map([[new Date(0), 1n]])
    const options = { delay: new Date(0), ttl: "1h" }
    const { id } = yield* client.tasks.trigger({ path: { id: Echo.id }, payload: { payload, options } })
    expect(yield* Stream.runLast(client.subscribe({ run: id }))).toMatchObject({ value: { output: payload } })
    expect((yield* client.runs.list({ urlParams: { status: ["COMPLETED"], limit: 1 } })).items)
      .toMatchObject([{ id, createdAt: expect.any(Date) }])
    expect(yield* Effect.flip(client.runs.cancel({ path: { id: "none" } }))).toBeInstanceOf(ApiError.NotFound)

    const stranger: ApiClient.ApiClient = yield* clientOf(url, "wrong")
    expect(yield* Effect.flip(Stream.runDrain(stranger.subscribe({ run: id })))).toBeInstanceOf(ApiError.Unauthorized)
  })

  test("sets and removes the global limit", function*() {
    const { queues }: ApiClient.ApiClient = yield* clientOf((yield* startServer()).url)
    yield* queues.setGlobalLimit({ payload: { concurrencyLimit: 3, burstFactor: 1.5 } })
    expect(yield* queues.globalLimit()).toEqual({ concurrencyLimit: 3, burstFactor: 1.5 })
    yield* queues.removeGlobalLimit()
    expect(yield* queues.globalLimit()).toEqual({})
  })

  test("lists runs and tokens by one tag, or by any of several", function*() {
    const client: ApiClient.ApiClient = yield* clientOf((yield* startServer()).url)
    for (const tags of [["a"], ["b,c"], ["c"]]) yield* Effect.zip(Echo.trigger(0, { tags }), Token.create({ tags }))
    const cases = [["a", ["a"]], [["c"], ["c"]], [["a", "b,c"], ["b,c", "a"]]] as const
    for (const [tag, found] of cases) {
      for (const group of [client.runs, client.tokens]) {
        expect((yield* group.list({ urlParams: { tag } })).items).toMatchObject(found.map((tag) => ({ tags: [tag] })))
      }
    }
    expect(yield* Effect.flip(client.runs.list({ urlParams: { tag: [] } }))).toMatchObject({ _tag: "ParseError" })
  })

  test("keeps a subscription through a restart of the server, and repeats nothing", function*() {
    const first = yield* startServer()
    const batch = yield* Echo.batchTrigger([{}, {}])
    const client: ApiClient.ApiClient = yield* clientOf(first.url)
    const seen = yield* Queue.unbounded<string>()
    const subscription = yield* Effect.forkScoped(
      Stream.runForEach(client.subscribe({ batch: batch.id }), ({ status }) => Queue.offer(seen, status))
    )
    const next = Queue.take(seen)
    expect([yield* next, yield* next]).toEqual(["PENDING_VERSION", "PENDING_VERSION"])
    yield* first.stop
    yield* Runs.cancel(batch.runs[0])
    yield* startServer({ port: first.port })
    expect(yield* next).toBe("CANCELED")
    yield* Runs.cancel(batch.runs[1])
    yield* subscription
    expect([...yield* Queue.takeAll(seen)]).toEqual(["CANCELED"])
  })

  it("imports only Effect's portable packages", async () => {
    const input = fileURLToPath(new URL("../src/client.ts", import.meta.url))
    const rollupOptions = { input, external: /^[^./]/, treeshake: false }
    const built = await build({ configFile: false, logLevel: "silent", build: { write: false, rollupOptions } })
    const { imports } = (built as Rollup.RollupOutput).output[0]
    expect(new Set(imports.map((name) => name.replace(/\/\w+$/, "")))).toEqual(new Set(["effect", "@effect/platform"]))
  })
})

describe("the JSON form of values", () => {
  const overTheWire = (value: unknown) => Value.decode(JSON.parse(JSON.stringify(Value.encode(value))))
  const typeName = FastCheck.constantFrom(
    "undefined",
    "bigint",
    "number",
    "Date",
    "Map",
    "Set",
    "Uint8Array",
    "Error",
    "object"
  )
  const key = FastCheck.constantFrom("$type", "value", "name", "message", "fields", "cause", "a")

  it("gives back every value that a run can store, even one that looks like a form", () => {
    const values = [typeName, FastCheck.double(), FastCheck.constantFrom(undefined, null), FastCheck.uint8Array()]
    const anything = FastCheck.anything({ key, values, withBigInt: true, withDate: true, withMap: true, withSet: true })
    FastCheck.assert(
      FastCheck.property(anything, (value) => void expect(overTheWire(value)).toEqual(value)),
      { seed: 8, numRuns: 1000 }
    )
  })

  it("reads any JSON, or says that a form is malformed", () => {
    const values = [typeName, FastCheck.string(), FastCheck.base64String(), FastCheck.constantFrom(1, null)]
    const form = FastCheck.tuple(typeName, FastCheck.object({ key, values })).map(([$type, rest]) => ({
      ...rest,
      $type
    }))
    FastCheck.assert(
      FastCheck.property(form, (json) => {
        try {
          Value.decode(json)
        } catch (error) {
          expect(String(error)).toContain("does not have the form")
        }
      }),
      { seed: 8, numRuns: 1000 }
    )
  })

  it("keeps a key named __proto__ as data, and names what it cannot hold", () => {
    const text = `{"__proto__":{"polluted":true}}`
    expect(JSON.stringify(overTheWire(JSON.parse(text)))).toBe(text)
    const cycle: Array<unknown> = [() => 1]
    cycle.push(cycle)
    expect(Value.encode(cycle)).toEqual(["[a function]", "[a cycle]"])
  })
})
