import { FetchHttpClient } from "@effect/platform"
import { describe, expect } from "@effect/vitest"
import { Effect } from "effect"
import { ApiClient } from "perdure/http/client"
import { Doubtful, HOSTILE_STEP } from "../../../test/support/doubtful.ts"
import { eventually, KEY, reaches, startServer, startWorker, test } from "./server.ts"

const naming = { message: expect.stringContaining(HOSTILE_STEP) }

describe("a run in doubt, over HTTP", () => {
  test("shows why it has diverged, to the operator alone, who can settle it", function*() {
    yield* startWorker({ tasks: [Doubtful], replay: "strict" })
    const { call, url } = yield* startServer()
    const { id, publicAccessToken: as } = (yield* call("POST /api/tasks/doubtful/trigger", { body: {} })).json
    const { json } = yield* eventually(call(`GET /api/runs/${id}`), ({ json }) => json.divergence)
    expect(json).toMatchObject({ status: "PENDING_VERSION", divergence: { ...naming, canSettle: true } })
    expect((yield* call(`GET /api/runs/${id}/holds`)).json.items).toEqual([
      { reason: "diverged", canSettle: true, ...naming }
    ])
    const scoped = yield* call(`GET /api/runs/${id}`, { as })
    expect([scoped.json.divergence.canSettle, scoped.text.includes("tell")]).toEqual([true, false])

    const settle = `POST /api/runs/${id}/settle`
    expect((yield* call(settle, { body: { as: "new" }, as })).status).toBe(403)
    expect((yield* call(settle, { body: { as: "both" } })).status).toBe(400)
    const client: ApiClient.ApiClient = yield* Effect.provide(
      ApiClient.make({ baseUrl: url, credential: KEY }),
      FetchHttpClient.layer
    )
    expect((yield* client.runs.settle({ path: { id }, payload: { as: "new" } })).divergence).toBeUndefined()
    expect((yield* reaches(id, "COMPLETED")).output).toBe("paid")
    expect((yield* call(settle, { body: { as: "own" } })).status).toBe(409)
    expect((yield* call("GET /api/openapi.json")).json.paths).toHaveProperty(["/api/runs/{id}/settle"])
  })

  test("shows the guess that it went on with", function*() {
    yield* startWorker({ tasks: [Doubtful] })
    const { call } = yield* startServer()
    const { id } = yield* reaches(yield* Doubtful.trigger(), "COMPLETED")
    expect((yield* call(`GET /api/runs/${id}`)).json.doubts).toEqual([naming])
  })
})
