import { describe, expect } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Executor, Metadata, Runs, Schedules, Step, Task, TaskQueue, Token, Wait } from "perdure"
import { BIN, eventually, lacksTerminal, NOISE, test, UNSAFE } from "./binary.ts"

const Echo = Task.make({ id: "echo", run: (payload) => Effect.succeed(payload) })
const Fail = Task.make({
  id: "fail",
  run: (text: string) =>
    Effect.zipRight(Step.run("say", Effect.as(Effect.log(text), text)), Effect.fail(new Error(text)))
})
const Await = Task.make({
  id: "await",
  run: (token: string) => Effect.zipRight(Metadata.set("stage", `asking${NOISE}`), Wait.forToken(token))
})

const executing = Layer.build(Executor.layer({ tasks: [Echo, Fail, Await], shutdownGrace: 0 }))
const waitingRun = Effect.gen(function*() {
  const token = yield* Token.create({ tags: ["approval"] })
  const run = yield* eventually(Runs.retrieve(yield* Await.trigger(token.id)), ({ isWaiting }) => isWaiting)
  return { token, run }
})

describe("perdure runs", () => {
  test("lists runs as a table, or as JSON, by filter and page", function*({ output, run }) {
    const first = yield* Echo.trigger(1n, { tags: ["a", "b"], delay: "1h" })
    const second = yield* Fail.trigger("")
    const { stderr, stdout } = yield* run("runs list --limit 1")
    const [heading, row, end] = stdout.split("\n")
    expect([heading!.split(/ +/), end]).toEqual([["ID", "TASK", "STATUS", "CREATED", "TOOK", "TAGS"], ""])
    expect(row!.slice(heading!.indexOf("STATUS"))).toMatch(/^PENDING_VERSION/)
    expect(stderr).toContain(`--cursor ${second.id}`)
    expect(JSON.parse(yield* output("runs list --status delayed,failed --tag a --json"))).toMatchObject({
      items: [{ id: first.id, payload: { $type: "bigint", value: "1" } }]
    })
  })

  test("lists runs, and tokens, by any of several tags", function*({ output }) {
    for (const tags of [["a"], ["b"], ["c"]]) yield* Effect.zip(Echo.trigger(0, { tags }), Token.create({ tags }))
    for (const what of ["runs", "tokens"]) {
      expect(JSON.parse(yield* output(`${what} list --tag a --tag c --json`)).items)
        .toMatchObject([{ tags: ["c"] }, { tags: ["a"] }])
    }
  })

  test("shows a run whole, and passes no control character of a user's to the terminal", function*({ output, run }) {
    yield* executing
    const { id } = yield* Fail.trigger(NOISE, { tags: [NOISE], metadata: { [NOISE]: NOISE } })
    yield* eventually(Runs.retrieve(id), ({ isFailed }) => isFailed)
    const [shown, json, listed, watched] = yield* Effect.all([
      output(["runs", "show", id]),
      output(["runs", "show", id, "--json"]),
      output("runs list"),
      run(["runs", "watch", id])
    ], { concurrency: 2 })
    for (const text of [shown, json, listed, watched.stderr]) expect(text).not.toMatch(UNSAFE)
    expect(shown).toMatch(
      /Status +FAILED[^]*\nPayload\n[^]*\nError\n[^]*manage\.test\.ts[^]*step +say +COMPLETED[^]*INFO +\\u001b\[2J/
    )
    expect(JSON.parse(json)).toMatchObject({ payload: NOISE, journal: [{ output: NOISE }] })
    expect(watched).toMatchObject({ code: 3, stdout: "", stderr: expect.stringContaining("ended as FAILED") })
  })

  test("says what holds a run, cancels it, and replays it with another payload", function*({ output, run }) {
    yield* executing
    const { run: { id }, token } = yield* waitingRun
    expect(yield* output(["runs", "show", id])).toContain(`Held by\n  Waiting for token ${token.id}`)
    expect(yield* output(["runs", "cancel", id])).toBe(`Run ${id} is canceled.\n`)
    expect((yield* Runs.retrieve(id)).status).toBe("CANCELED")

    const other = yield* Effect.tap(Token.create(), (token) => Token.complete(token, "yes"))
    const replayed = yield* output(["runs", "replay", id, JSON.stringify(other.id), "--wait", "--json"])
    expect(JSON.parse(replayed)).toMatchObject({ sourceId: id, output: "yes" })
    expect(yield* run("runs cancel run_0")).toMatchObject({ code: 1, stderr: expect.stringContaining("no run") })
  })

  test("watches a run as JSON Lines, and a signal ends only the watching", function*({ start }) {
    yield* executing
    const { run, token } = yield* waitingRun
    const [kept, stopped] = yield* Effect.replicateEffect(start(["runs", "watch", run.id, "--json"]), 2)
    for (const watcher of [kept, stopped]) yield* watcher.printed(/WAITING/)
    yield* stopped.signal("SIGINT")
    expect((yield* stopped.ended).code).toBe(130)
    yield* Token.complete(token, "yes")
    const { code, stdout } = yield* kept.ended
    expect([code, JSON.parse(stdout.trim().split("\n").at(-1)).output]).toEqual([0, "yes"])
  })
})

describe.skipIf(lacksTerminal)("on a terminal", () => {
  test("the progress line is redrawn in place, and erased before the result", function*({ start }) {
    yield* executing
    const { run, token } = yield* waitingRun
    const command = `"${process.execPath}" "${BIN}" runs watch ${run.id}`
    const watcher = yield* start([], {
      program: ["script", "-qec", command, "/dev/null"],
      env: { TERM: "xterm", COLUMNS: "80" }
    })
    yield* watcher.printed(/(\r[^\r\n]+WAITING \{"stage":"asking[^\r\n]*){3}/)
    yield* Token.complete(token, "yes")
    const { code, stdout } = yield* watcher.ended
    expect(code).toBe(0)
    expect(stdout.split("\r\x1b[K").at(-1)).toBe("'yes'\r\n")
    expect(stdout.replaceAll("\r\x1b[K", "").trimEnd()).not.toMatch(UNSAFE)
  })
})

describe("perdure tokens, queues, schedules and prune", () => {
  test("lists a token and completes it, once", function*({ output, run }) {
    yield* executing
    const { run: waiting, token } = yield* waitingRun
    expect(yield* output("tokens list --status WAITING")).toMatch(new RegExp(`${token.id} +WAITING.*approval`))
    yield* output(["tokens", "complete", token.id], { input: `{"by":"Ada"}\r\n` })
    expect(yield* Runs.result(waiting)).toEqual({ by: "Ada" })
    expect(yield* run(["tokens", "complete", token.id, "1"])).toMatchObject({ code: 1, stdout: "" })
  })

  test("pauses and resumes a queue", function*({ output }) {
    yield* executing
    yield* output("queues pause echo")
    const run = yield* Echo.trigger("held")
    expect(yield* output("queues list")).toMatch(/echo +paused +- +- +0 +1 +0 +0/)
    yield* output("queues resume echo")
    expect(yield* Runs.result(run)).toBe("held")
    expect((yield* TaskQueue.list).some(({ isPaused }) => isPaused)).toBe(false)
  })

  test("lists schedules", function*({ output }) {
    yield* Schedules.upsert(Echo, { id: "new-year", cron: "0 0 1 1 *", timeZone: "Asia/Tokyo" })
    expect(yield* output("schedules list")).toMatch(/new-year +echo +0 0 1 1 \* +Asia\/Tokyo +\d{4}-12-31 15:00:00Z/)
  })

  test("prunes only runs that have ended long enough ago", function*({ output }) {
    yield* Runs.cancel(yield* Echo.trigger())
    const live = yield* Echo.trigger()
    expect(yield* output("prune --older-than 1d")).toBe("Deleted 0 runs and 0 tokens.\n")
    expect(JSON.parse(yield* output("prune --older-than 1ms --json"))).toEqual({ runs: 1, tokens: 0 })
    expect((yield* Runs.page()).items).toMatchObject([{ id: live.id }])
  })
})
