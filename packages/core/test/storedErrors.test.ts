import { expect } from "@effect/vitest"
import { Effect, Schema, TestClock } from "effect"
import { inspect } from "node:util"
import { Retry, Runs, Serializer, Step, Storage, Task } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { range } from "../../../test/support/flow.ts"

const retry = { maxAttempts: 2, minDelay: 0 }

/** Runs an effect as a task, and gives the run and all that is stored of it. */
const play = (effect: Effect.Effect<unknown, unknown>, { error, maxValueSize, serializer }: {
  readonly error?: Task.AnySchema
  readonly maxValueSize?: number
  readonly serializer?: Serializer.Service
} = {}) =>
  Effect.gen(function*() {
    const Job = Task.make({ id: "job", error, retry, run: () => effect })
    const executor = yield* startExecutor(
      { tasks: [Job], maxValueSize },
      Serializer.layer(serializer ?? Serializer.standard)
    )
    const handle = yield* Job.trigger()
    yield* TestClock.adjust("1 minute")
    const run: Runs.Run<unknown, any, any> = yield* executor.use(Runs.retrieve(handle))
    yield* executor.stop
    const entries = yield* (yield* Storage.Storage).journal(run.id, 0)
    return { run, stored: inspect([run, entries, yield* Runs.logs(run)], { depth: null, maxStringLength: null }) }
  })

onEveryStorage("an error that is too large to store", (test) => {
  const tooLarge = (body: unknown) => Object.assign(new TypeError("Status 503"), { status: 503, config: { body } })

  test("is cut down, keeps its message and small fields, and is retried", function*() {
    const bodies = [Buffer.alloc(60_000), "x".repeat(60_000), range(20_000), new Map(range(9000).entries())]
    for (const body of bodies) {
      const { run } = yield* play(Effect.fail(tooLarge(body)), { maxValueSize: 50_000 })
      expect(run).toMatchObject({ status: "FAILED", attempts: [{}, {}], error: { message: "Status 503", status: 503 } })
      expect(run.error).toBeInstanceOf(TypeError)
    }
  })

  test("is a step's failure still, which can be caught by its tag", function*() {
    let tries = 0
    const failing = Effect.failSync(() => ({ _tag: "Upload" as const, tries: ++tries, body: "x".repeat(60_000) }))
    const step = Effect.catchTag(Step.run("put", failing, { retry }), "Upload", ({ tries }) => Effect.succeed(tries))
    expect((yield* play(step, { maxValueSize: 50_000 })).run.output).toBe(2)
  })

  test("keeps its class if it has a schema", function*() {
    class Upload extends Schema.TaggedError<Upload>()("Upload", { body: Schema.String }) {}
    const { run } = yield* play(Effect.fail(new Upload({ body: "x".repeat(60_000) })), {
      error: Upload,
      maxValueSize: 50_000
    })
    expect(run.error).toBeInstanceOf(Upload)
    expect(run.error.body).toMatch(/^x{1000,}… \(\d+ more characters\)$/)
  })

  test("keeps its message and its advice on retrying under the smallest limit", function*() {
    const { run } = yield* play(Effect.fail(Retry.final(tooLarge("x"))), { maxValueSize: 10 })
    expect(run).toMatchObject({ attempts: [{}], error: { name: "TypeError", message: "Status 503" } })
  })
})

onEveryStorage("an error with hidden state", (test) => {
  test("keeps its tag and the fields that are in view", function*() {
    class Declined {
      readonly _tag = "Declined"
      #code = 51
      get code() {
        return this.#code
      }
    }
    const step = Step.run("pay", Effect.fail(new Declined()))
    expect((yield* play(Effect.catchTag(step, "Declined", Effect.succeed))).run.output).toEqual({ _tag: "Declined" })
  })
})

onEveryStorage("credentials in an error", (test) => {
  const request = () => ({
    url: "postgres://ann:hunter2@db:5432/app?password=hunter2&ssl=1",
    headers: { authorization: "hunter2", Cookie: "id=hunter2", "set-cookie": ["a=hunter2"], accept: "text/plain" },
    rawHeaders: ["Accept", "text/plain", "Proxy-Authorization", "Basic hunter2"],
    headersList: new Map([["x-api-key", "hunter2"]]),
    head: "GET / HTTP/1.1\r\nAuthorization: hunter2\r\nCookie: a=hunter2; b=hunter2\r\nHost: a\r\n"
  })
  const leaky = () => {
    const cause = new Error(`Sent {"authorization":"Bearer hunter2"} to https://ann:hunter2@example.com/a`)
    const error = Object.assign(new Error("Refused", { cause }), { request: request(), again: {} })
    return Object.assign(error, { again: { error } })
  }

  test("are masked wherever it is stored, and the error itself is left as it was", function*() {
    const error = leaky()
    const ways = [
      Effect.fail(error),
      Effect.die(error),
      Effect.fail(request()),
      Step.run("call", Effect.fail(error), { retry }),
      Step.run("call", Effect.either(Effect.fail(error))),
      Effect.logError(error.cause, request().url)
    ]
    for (const effect of ways) {
      const { stored } = yield* play(effect)
      expect(stored).not.toContain("hunter2")
      expect(stored).toContain("://ann:***@")
    }
    expect(error.request).toEqual(request())
    expect((yield* play(Effect.fail(error))).run.error.request).toEqual({
      url: "postgres://ann:***@db:5432/app?password=***&ssl=1",
      headers: { authorization: "***", Cookie: "***", "set-cookie": ["***"], accept: "text/plain" },
      rawHeaders: ["Accept", "text/plain", "Proxy-Authorization", "***"],
      headersList: new Map([["x-api-key", "***"]]),
      head: "GET / HTTP/1.1\r\nAuthorization: ***\r\nCookie: ***\r\nHost: a\r\n"
    })
  })

  test("are masked however a client lays them out, in errors and in logs", function*() {
    const layouts = [
      { headers: { accept: "*", authorization: "hunter2" } },
      { headers: [["cookie", "hunter2"]] },
      { Authorization: "hunter2" },
      new Map([["https://ann:hunter2@example.com", 503]])
    ]
    const texts = [
      "Invalid URL postgres://ann:hunter2/#1@db/app",
      "GET /\nAuthorization: hunter2\nHost: a",
      "authorization=Bearer hunter2",
      ...layouts.flatMap((layout) => [inspect(layout), JSON.stringify(layout)])
    ]
    const others = [
      { headers: [{ name: "cookie", value: "hunter2" }] },
      { auth: { username: "ann", password: "hunter2" }, url: { auth: "ann:hunter2" } },
      { "https://ann:hunter2@example.com": 503 }
    ]
    const logged = Effect.forEach([...layouts, ...texts], (one) => Effect.logError(one))
    const { run, stored } = yield* play(Effect.zipRight(logged, Effect.fail({ layouts, texts, others })))
    expect(stored).not.toContain("hunter2")
    expect(run.error.others[2]).toEqual({ "https://ann:***@example.com": 503 })
  })

  test("are masked under a schema, and under a serializer of the user's", function*() {
    class Refused extends Schema.TaggedError<Refused>()("Refused", { url: Schema.String }) {}
    const failing = Effect.fail(new Refused({ url: "https://ann:hunter2@example.com" }))
    expect((yield* play(failing, { error: Refused })).run.error).toEqual(
      new Refused({ url: "https://ann:***@example.com" })
    )
    const serializer = {
      serialize: (value: unknown) => JSON.stringify(value ?? null),
      deserialize: (text: string) => text && JSON.parse(text)
    }
    expect((yield* play(failing, { serializer })).run.error.url).toBe("https://ann:***@example.com")
  })

  test("are told from fields and results that only look like them", function*() {
    const fields = { authorization: "auth_123", cookie: "oatmeal", url: "http://host:80/a@b" }
    const declined = Object.assign(new Error("Card authorization: declined"), fields)
    expect((yield* play(Effect.fail(declined))).run.error).toMatchObject({ ...fields, message: declined.message })
    expect((yield* play(Effect.succeed(request()))).run.output).toEqual(request())
  })
})
