import { describe, expect } from "@effect/vitest"
import { Effect } from "effect"
import { existsSync } from "node:fs"
import { join } from "node:path"
import { Executor, Runs, Task } from "perdure"
import { freshSchema } from "../../../test/support/storages.ts"
import { eventually, test } from "./binary.ts"

const KEY = "a-secret-key-for-the-tests"

const fetchJson = (url: string, init?: RequestInit) =>
  Effect.promise(async () => (await fetch(url, init)).json() as any)

const post = (url: string, body: unknown) =>
  fetchJson(url, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) })

describe("perdure dev", () => {
  test(
    "runs a TypeScript module's tasks with its layer, and serves the API on a database of its own",
    function*(shell) {
      shell.write(
        "greeter.ts",
        `
      import { Context } from "effect"
      export class Greeter extends Context.Tag("Greeter")<Greeter, string>() {}`
      )
      shell.write(
        "tasks.ts",
        `
      import { Effect, Layer } from "effect"
      import { Hooks, Step, Task, Token, Wait } from "perdure"
      import { Greeter } from "./greeter.js"
      const Ask = Task.make({ id: "ask", run: () => Effect.gen(function*() {
        const token = yield* Token.create()
        yield* Step.run("tell", Effect.log("post to", token.url, "\\x1b]0;title\\x07"))
        return yield* Wait.forToken(token)
      }) })
      export const Greet = Task.make({ id: "greet", run: (mark: string) =>
        Effect.zipWith(Greeter, Ask.triggerAndWait(), (word, name) => word + " " + name + mark) })
      export const tasks = [Ask, Task.make({ id: "doomed", run: () => Effect.fail("down") })]
      export const executor = { onAlert: ({ run }) => Effect.flatMap(Greeter, (word) => Effect.log(word, "alert", run.taskId)) }
      export const layer = Layer.merge(
        Layer.succeed(Greeter, "Hello"),
        Hooks.layer({ onStart: ({ context }) => Effect.log("hooked " + context.taskId) })
      )`
      )
      const env = { PERDURE_DATABASE: "" }
      const dev = yield* shell.start(["dev", "tasks.ts", "--port", "0"], { env })
      const url = yield* dev.printed(/Tasks: +ask, doomed, greet\nDashboard: (http:\/\/127\.0\.0\.1:\d+)\/\n/)
      const trigger = yield* shell.start(["trigger", "greet", `"!"`, "--wait"], { env })
      yield* post(yield* dev.printed(/post to (\S+)/), "Ada")

      expect(yield* trigger.ended).toMatchObject({ code: 0, stdout: "'Hello Ada!'\n" })
      expect((yield* fetchJson(`${url}/api/runs?task=greet`)).items).toMatchObject([{ status: "COMPLETED" }])
      expect(existsSync(join(shell.folder, ".perdure/dev.db"))).toBe(true)
      yield* post(`${url}/api/tasks/doomed/trigger`, {})
      yield* dev.printed(/Hello alert doomed/)
      yield* dev.signal("SIGINT")
      const { code, stdout } = yield* dev.ended
      expect(code).toBe(0)
      expect(stdout).toMatch(/hooked greet[^]*\\u001b]0;title\\u0007[^]*COMPLETED greet run_/)
    }
  )

  test("says what is wrong with a module", function*({ run, write }) {
    write("none.mjs", "export const answer = 42")
    write("list.mjs", "export const tasks = [42]")
    write("throws.mjs", `throw new Error("no configuration")`)
    const cases = [
      ["missing.ts", 2, "There is no file at missing.ts"],
      ["none.mjs", 1, "exports no task"],
      ["list.mjs", 1, "must be an array of tasks"],
      ["throws.mjs", 1, "no configuration"]
    ] as const
    yield* Effect.forEach(
      cases,
      ([file, code, cause]) =>
        Effect.map(
          run(["dev", file]),
          (result) => expect(result).toMatchObject({ code, stderr: expect.stringContaining(cause) })
        ),
      { concurrency: 2 }
    )
  })
})

describe("perdure worker", () => {
  test("finishes the run that it has after SIGTERM, takes no other, and exits with 0", function*(shell) {
    shell.write(
      "tasks.mjs",
      `
      import { Effect, Schedule } from "effect"
      import { existsSync } from "node:fs"
      import { Task } from "perdure"
      setInterval(() => {}, 1000)
      export const executor = { concurrency: 50, name: "from the module", shutdownGrace: "1h" }
      export default Task.make({ id: "slow", run: () =>
        Effect.repeat(Effect.sync(() => existsSync("go")), { until: (found) => found, schedule: Schedule.spaced(20) }) })`
    )
    const worker = yield* shell.start(["worker", "tasks.mjs", "--concurrency", "1", "--json"])
    yield* worker.printed(/Running 1 task: slow/)
    expect(yield* Executor.list).toMatchObject([{ name: "from the module", concurrency: 1 }])
    const { runs: [first, second] } = yield* Task.ref("slow").batchTrigger([{}, {}])
    yield* eventually(Runs.retrieve(first!), ({ isExecuting }) => isExecuting)

    yield* worker.signal("SIGTERM")
    yield* worker.printed(/Stopping/)
    shell.write("go", "")
    const { code, stdout } = yield* worker.ended
    expect(code).toBe(0)
    expect(stdout.trim().split("\n").map((line: string) => JSON.parse(line).logLevel)).toEqual(["INFO", "INFO"])
    expect((yield* Runs.retrieve(first!)).status).toBe("COMPLETED")
    expect((yield* Runs.retrieve(second!)).attempts).toEqual([])
    expect(yield* Executor.list).toEqual([])
  })

  test("works on PostgreSQL, and serves health behind the key", function*({ output, run, start, write }) {
    const { schema, url } = yield* freshSchema
    const env = { PERDURE_DATABASE: url, PERDURE_SCHEMA: schema, PERDURE_SECRET_KEY: KEY }
    write(
      "tasks.mjs",
      `
      import { Effect } from "effect"
      import { Task } from "perdure"
      export const Double = Task.make({ id: "double", run: (n) => Effect.succeed(n * 2) })`
    )
    expect((yield* run("worker tasks.mjs --no-migrate", { env })).code).toBe(1)
    yield* output("migrate", { env })
    const worker = yield* start(["worker", "tasks.mjs", "--no-migrate", "--port", "0"], { env })
    const health = `${yield* worker.printed(/Serving (http:\S+\/)/)}api/health`
    expect(yield* fetchJson(health)).toMatchObject({ _tag: "Unauthorized" })
    expect(yield* fetchJson(health, { headers: { authorization: `Bearer ${KEY}` } })).toEqual({
      status: "ok",
      executors: 1
    })
    expect(yield* output("trigger double 21 --wait", { env })).toBe("42\n")
  })

  test("uses the storage that the module's layer provides", function*({ folder, start, write }) {
    write(
      "tasks.mjs",
      `
      import { Effect } from "effect"
      import { Task } from "perdure"
      import { SqliteStorage } from "perdure/sqlite"
      export const layer = SqliteStorage.layer({ filename: "own.db" })
      export const Job = Task.make({ id: "job", run: () => Effect.void })`
    )
    yield* (yield* start(["worker", "tasks.mjs"])).printed(/Running 1 task/)
    expect(existsSync(join(folder, "own.db"))).toBe(true)
    expect(yield* Executor.list).toEqual([])
  })
})

describe("perdure dashboard", () => {
  test("serves a database with no task code, and other addresses only with a key", function*({ run, start }) {
    const { id } = yield* Task.ref("job").trigger()
    const url = yield* (yield* start(["dashboard", "--port", "0"])).printed(/Dashboard: (\S+)\n/)
    expect((yield* fetchJson(`${url}api/runs`)).items).toMatchObject([{ id }])
    expect(yield* run("dashboard --host 0.0.0.0 --port 0"))
      .toMatchObject({ code: 2, stderr: expect.stringContaining("PERDURE_SECRET_KEY must be set") })
  })
})
