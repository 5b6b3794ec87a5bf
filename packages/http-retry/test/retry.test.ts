import { HttpClient, HttpClientError, HttpClientRequest, HttpClientResponse } from "@effect/platform"
import { describe, expect, it } from "@effect/vitest"
import { Clock, Effect, Fiber, Schedule, TestClock } from "effect"
import { InvalidOption, Runs, Step, Task } from "perdure"
import { HttpRetry } from "perdure/http-retry"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

type Answer = number | "reset" | readonly [status: number, retryAfter: string]

/** A client that sends nothing. It gives these answers and then 200s, and notes when it was asked. */
const answering = (...answers: Array<Answer>) => {
  const times: Array<number> = []
  const client = HttpClient.make((request) =>
    Effect.flatMap(Clock.currentTimeMillis, (now) => {
      const answer = answers[times.push(now) - 1] ?? 200
      if (answer === "reset") return Effect.fail(new HttpClientError.RequestError({ request, reason: "Transport" }))
      const init = typeof answer === "number"
        ? { status: answer }
        : { status: answer[0], headers: { "Retry-After": answer[1] } }
      return Effect.succeed(HttpClientResponse.fromWeb(request, new Response(null, init)))
    })
  )
  return { client, times }
}

const URL = "https://api.example/charges"
const schedule = Schedule.intersect(Schedule.spaced("1 second"), Schedule.recurs(2))

/** The last status, and the times of the requests. */
const send = (answers: Array<Answer>, options: HttpRetry.Options = { schedule }) =>
  Effect.gen(function*() {
    const { client, times } = answering(...answers)
    const start = yield* Clock.currentTimeMillis
    const fiber = yield* Effect.fork(Effect.either(client.pipe(HttpRetry.transient(options)).get(URL)))
    yield* TestClock.adjust("1 hour")
    const result = yield* Fiber.join(fiber)
    return [
      result._tag === "Right" ? result.right.status : result.left._tag,
      times.map((time) => time - start)
    ] as const
  })

describe("the retry policy", () => {
  it.effect("sends again after 408, 429, any 5xx and a broken connection", () =>
    Effect.gen(function*() {
      for (const answer of [408, 429, 500, 503, 529, "reset"] as const) {
        expect(yield* send([answer])).toEqual([200, [0, 1000]])
      }
    }))

  it.effect("passes on any other response", () =>
    Effect.gen(function*() {
      expect(yield* send([[404, "1"]])).toEqual([404, [0]])
    }))

  it.effect("fails when its schedule runs out, by default after four requests", () =>
    Effect.gen(function*() {
      expect(yield* send([500, 500, 500])).toEqual(["ResponseError", [0, 1000, 2000]])
      expect((yield* send([500, 500, 500, 500, 500], {}))[1]).toHaveLength(4)
    }))

  it.effect("waits for the longer of its schedule and Retry-After, in seconds or as a date", () =>
    Effect.gen(function*() {
      expect(yield* send([[429, new Date(4000).toUTCString()], [503, "3"]])).toEqual([200, [0, 4000, 7000]])
      expect(yield* send([[429, "60"]], { schedule, maxWait: "1m" })).toEqual([200, [0, 60_000]])
      for (const header of ["0", "-5", "soon", "", "Sunday", "May 2099", new Date(0).toUTCString()]) {
        expect(yield* send([[429, header]])).toEqual([200, [0, 1000]])
      }
    }))

  it.effect("does not wait in place for a long Retry-After", () =>
    Effect.gen(function*() {
      for (const header of ["6", "9".repeat(400)]) expect(yield* send([[429, header]])).toEqual(["ResponseError", [0]])
    }))

  it.effect("works on a client that already refuses bad statuses", () =>
    Effect.gen(function*() {
      const { client, times } = answering([429, "2"], 404)
      const fiber = yield* Effect.fork(
        client.pipe(HttpClient.filterStatusOk, HttpRetry.transient({ schedule })).get(URL)
      )
      yield* TestClock.adjust("1 hour")
      expect(yield* Effect.flip(Fiber.join(fiber))).toMatchObject({ response: { status: 404 } })
      expect(times).toEqual([0, 2000])
    }))

  it.effect("retries what the user's condition chooses, and nothing else", () =>
    Effect.gen(function*() {
      const when: HttpRetry.Options["when"] = ({ isTransient, response }) =>
        response !== undefined && (response.status === 409 || isTransient && response.status !== 501)
      expect(yield* send([[409, "3"], 503], { schedule, when })).toEqual([200, [0, 3000, 4000]])
      expect(yield* send([409, 409, 409], { schedule, when })).toEqual(["ResponseError", [0, 1000, 2000]])
      expect(yield* send([501], { schedule, when })).toEqual([501, [0]])
      expect(yield* send(["reset"], { schedule, when })).toEqual(["RequestError", [0]])
      expect(() => HttpRetry.transient({ when: true as never })).toThrow(InvalidOption)
    }))

  it("refuses a malformed maxWait", () => {
    expect(() => HttpRetry.transient({ maxWait: "soon" })).toThrow(InvalidOption)
  })
})

onEveryStorage("a long Retry-After", (test) => {
  const retry = { maxAttempts: 2 }

  for (const [owner, status] of [["task", "DELAYED"], ["step", "WAITING"]]) {
    test(`becomes the stored backoff of the ${owner}, and outlasts a restart`, function*() {
      const { client, times } = answering([429, "3600"])
      const request = Effect.map(client.pipe(HttpRetry.transient()).post(URL), ({ status }) => status)
      const Charge = Task.make({
        id: "charge",
        retry,
        run: () => Step.run("charge", request, { retry: owner === "step" ? retry : undefined })
      })
      const first = yield* startExecutor({ tasks: [Charge] })
      const run = yield* Charge.trigger()
      expect(yield* statusOf(run)).toBe(status)
      yield* first.stop
      yield* startExecutor({ tasks: [Charge] })
      yield* TestClock.adjust("2 hours")
      expect(yield* Runs.result(run)).toBe(200)
      expect(times).toEqual([0, 3_600_000])
    })
  }

  test("does not put the request's credentials in the storage", function*() {
    const { client } = answering([429, "3600"])
    const request = HttpClientRequest.bearerToken(HttpClientRequest.post(URL), "sk_secret")
    const Charge = Task.make({
      id: "charge",
      run: () => Effect.asVoid(client.pipe(HttpRetry.transient()).execute(request))
    })
    yield* startExecutor({ tasks: [Charge] })
    const run = yield* Charge.trigger()
    expect(yield* statusOf(run)).toBe("FAILED")
    const { error } = yield* Runs.retrieve(run)
    expect(error).toMatchObject({ _tag: "ResponseError", message: expect.stringContaining("429") })
    expect(JSON.stringify({ ...error })).not.toContain("sk_secret")
  })
})
