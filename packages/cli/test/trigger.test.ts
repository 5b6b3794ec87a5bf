import { describe, expect } from "@effect/vitest"
import { Effect, Layer } from "effect"
import { Executor, Runs, Task } from "perdure"
import { test } from "./binary.ts"

const Job = Task.make({ id: "job", run: (payload) => payload === "bad" ? Effect.fail("no") : Effect.succeed(payload) })

const executing = Layer.build(Executor.layer({ tasks: [Job], shutdownGrace: 0 }))
const payloads = Effect.map(Runs.page({ limit: 1000 }), ({ items }) => items.map(({ payload }) => payload).reverse())

describe("perdure trigger", () => {
  test("takes a payload from an argument, with options, and prints only the run's id", function*({ output }) {
    yield* executing
    const id = yield* output(`trigger job {"n":1} --tag a --tag b --delay 2100-01-01T00:00:00Z --idempotency-key k`)
    expect(yield* Runs.retrieve(id.replace("\n", ""))).toMatchObject({
      payload: { n: 1 },
      tags: ["a", "b"],
      delayedUntil: new Date("2100-01-01"),
      idempotencyKey: "k"
    })
  })

  test("takes a file or standard input as Windows saves it", function*({ output, write }) {
    yield* executing
    write("one.json", Buffer.from(`\ufeff{\r\n  "name": "Zoë"\r\n}\r\n`, "utf16le"))
    yield* output("trigger job --file one.json")
    yield* output("trigger job --batch", { input: `\ufeff"a"\r\n\r\n"b"\r\n\r\n` })
    expect(yield* payloads).toEqual([{ name: "Zoë" }, "a", "b"])
  })

  test("names a bad line by its number, and triggers nothing", function*({ run, write }) {
    write(
      "tasks.mjs",
      `
      import { Schema } from "effect"
      import { Task } from "perdure"
      export const Job = Task.make({ id: "job", payload: Schema.Number })`
    )
    write("broken.jsonl", `${"1\n".repeat(1500)}\n{oops\n2\n`)
    write("unfit.jsonl", `1\n\n2\n"three"\n`)
    expect(yield* run("trigger job --allow-unknown --file broken.jsonl"))
      .toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("Line 1502 of broken.jsonl is not JSON") })
    expect(yield* run("trigger job --module tasks.mjs --file unfit.jsonl"))
      .toMatchObject({ code: 2, stderr: expect.stringMatching(/Line 4 of unfit.jsonl .* does not fit the schema/) })
    expect(yield* payloads).toEqual([])
  })

  test("does not take one JSON array for a batch of one without saying so", function*({ output, run, write }) {
    yield* executing
    const doubt = expect.stringContaining("one JSON array")
    for (const input of [`[{"n":1},{"n":2}]`, `\ufeff[\r\n  1,\r\n  2\r\n]\r\n`, "\n []\n"]) {
      expect(yield* run("trigger job --batch", { input })).toMatchObject({ code: 2, stdout: "", stderr: doubt })
    }
    write("pairs.jsonl", "[1,2]\n")
    expect(yield* run("trigger job --file pairs.jsonl --json")).toMatchObject({ code: 0, stderr: doubt })
    yield* output("trigger job --batch", { input: "[3]\n[4]\n" })
    expect(yield* payloads).toEqual([[1, 2], [3], [4]])
  })

  test("waits for a batch, exits with 3 if a run failed, and repeats none under a key", function*({ run, write }) {
    yield* executing
    write("items.jsonl", `"a"\n"bad"\n"c"\n`)
    const { code, stderr, stdout } = yield* run("trigger job -f items.jsonl --wait --json --idempotency-key import")
    expect(JSON.parse(stdout).items).toMatchObject([{ output: "a" }, { error: "no" }, { output: "c" }])
    expect([code, stderr]).toEqual([3, expect.stringContaining("3 of 3 finished, 1 without success")])
    expect((yield* run("trigger job -f items.jsonl --idempotency-key import")).code).toBe(0)
    expect(yield* payloads).toHaveLength(3)
  })

  test("refuses a task that no executor has had, and names those that there are", function*({ run }) {
    yield* executing
    expect(yield* run("trigger jbo")).toMatchObject({ code: 1, stderr: expect.stringContaining("The tasks are: job.") })
    expect(yield* payloads).toEqual([])
  })
})
