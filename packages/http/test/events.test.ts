import { describe, expect, it } from "@effect/vitest"
import { Effect, Layer, TestClock } from "effect"
import { Client, MemoryStorage, Metadata, Runs, Task, Token, Wait } from "perdure"
import { AccessToken } from "perdure/http"
import { KEY, onEachStorage, reaches, startServer, startWorker, test } from "./server.ts"

const Await = Task.make({
  id: "await",
  run: (token: string) => Effect.zipRight(Metadata.set("note", "a\n\nevent: end"), Wait.forToken(token))
})

const hasStatus = (status: Runs.Status) => ({ data }: { data: any }) => data.status === status

onEachStorage("server-sent events", (test) => {
  test("follow a run from another process to its end, and then tell EventSource to stop", function*() {
    const { call, events } = yield* startServer()
    const token = yield* Token.create()
    const { id } = yield* Await.trigger(token.id)
    const path = `/api/runs/${id}/events?accessToken=${yield* AccessToken.make({ secretKey: KEY, runs: [id] })}`
    const { headers, until } = yield* events(path, { as: null })
    expect(headers["content-type"]).toBe("text/event-stream")
    expect(yield* until()).toMatchObject({ name: "run", data: { id, status: "PENDING_VERSION" } })

    yield* startWorker({ tasks: [Await] })
    expect((yield* until(hasStatus("WAITING"))).data.metadata).toEqual({ note: "a\n\nevent: end" })
    yield* Token.complete(token, "yes")
    expect((yield* until(hasStatus("COMPLETED"))).data.output).toBe("yes")
    expect([(yield* until()).name, yield* until()]).toEqual(["end", undefined])
    expect((yield* call(`GET ${path}`, { headers: { "last-event-id": "end" } })).status).toBe(204)
  })

  test("of a tag give, after a reconnect, what happened in the gap", function*() {
    const [first, second] = [yield* startServer(), yield* startServer()]
    const options = { tags: ["user/1"] }
    const old = yield* Await.trigger("", options)
    const before = yield* first.events("/api/tags/user%2F1/events")
    expect((yield* before.until()).data.id).toBe(old.id)
    yield* first.stop
    expect(yield* before.until()).toBeUndefined()

    yield* Runs.cancel(old)
    yield* Await.trigger("", { tags: ["user/2"] })
    const missed = yield* Await.trigger("", options)
    const { until } = yield* second.events("/api/tags/user%2F1/events")
    expect([(yield* until()).data, (yield* until()).data]).toMatchObject([
      { id: old.id, status: "CANCELED" },
      { id: missed.id }
    ])
    const live = yield* Await.trigger("", options)
    expect((yield* until()).data.id).toBe(live.id)
  })

  test("of a batch end when all its runs have", function*() {
    const { events } = yield* startServer()
    const batch = yield* Await.batchTrigger([{ payload: "" }, { payload: "" }])
    const { until } = yield* events(`/api/batches/${batch.id}/events`)
    for (const run of batch.runs) {
      yield* Runs.cancel(run)
      expect((yield* until(hasStatus("CANCELED"))).data.id).toBe(run.id)
    }
    expect((yield* until()).name).toBe("end")
  })

  test("of the feed give a filtered page again when a run joins it or leaves it", function*() {
    yield* startWorker({ tasks: [Await] })
    const { until } = yield* (yield* startServer()).events("/api/feed?status=WAITING")
    expect(yield* until()).toEqual({ name: "page", data: { items: [] } })
    const run = yield* reaches(yield* Await.trigger((yield* Token.create()).id), "WAITING")
    expect((yield* until()).data.items).toMatchObject([{ id: run.id }])
    yield* Runs.cancel(run)
    expect(yield* until(({ data }) => data.items.length === 0)).toMatchObject({ name: "page" })
  })
})

describe("an event stream", () => {
  test("is refused with a status when there is nothing to follow", function*() {
    const { call } = yield* startServer()
    const paths = ["runs/none/events", "batches/none/events", `tags/${"x".repeat(65)}/events`, "feed?limit=0"]
    const answers = yield* Effect.forEach(paths, (path) => call(`GET /api/${path}`))
    expect(answers.map(({ status }) => status)).toEqual([404, 404, 400, 400])
  })
})

it.scoped("an event stream ends when its access token expires", () =>
  Effect.gen(function*() {
    const { events } = yield* startServer()
    const { id } = yield* Await.trigger("")
    const as = yield* AccessToken.make({ secretKey: KEY, runs: [id], expiresIn: "2 minutes" })
    const { until } = yield* events(`/api/runs/${id}/events`, { as })
    expect((yield* until())?.name).toBe("run")
    yield* TestClock.adjust("2 minutes")
    expect([yield* until(), yield* until()]).toMatchObject([
      { name: "failure", data: { reason: "expired" } },
      undefined
    ])
  }).pipe(Effect.scoped, Effect.provide(Layer.provideMerge(Client.layer(), MemoryStorage.layer()))))
