/** What a run reads outside its steps, and a replay reads again. */
import { expect } from "@effect/vitest"
import { Clock, Effect, Random, Schedule, Schema } from "effect"
import { Runs, Step, Task, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { DAY, failing, launch, look, outputOf, presentTime, witness } from "../../../test/support/workflows.ts"

const retry = { maxAttempts: 3, minDelay: 1000, factor: 1 }

onEveryStorage("outside steps", (test) => {
  test("the clock repeats up to the last record, and is fresh after it and when read unsafely", function*() {
    const code = Effect.all([Clock.currentTimeMillis, presentTime, Wait.for("1 day"), Clock.currentTimeMillis])
    expect(yield* outputOf(yield* launch(code), "1 day")).toEqual([0, DAY, undefined, DAY])
  })

  test("random numbers repeat, in each of several branches", function*() {
    const draws: Array<string> = []
    const draw = Effect.all([Random.next, Random.nextIntBetween(0, 1e9), Random.shuffle([1, 2, 3, 4, 5, 6])]).pipe(
      Effect.tap((all) => draws.push(JSON.stringify(all)))
    )
    const branch = (days: number) => Effect.zipRight(draw, Wait.for({ days }))
    yield* outputOf(yield* launch(Effect.forEach([1, 2], branch, { concurrency: 2 })), "2 days")
    expect([draws.length, new Set(draws).size]).toEqual([6, 2])
  })

  test("a read that led to a forgotten failure is fresh on the retry", function*() {
    const code = Effect.zipLeft(Clock.currentTimeMillis, Step.run("send", failing(1)))
    expect(yield* outputOf(yield* launch(code, {}, { retry }), "1 minute")).toBe(1000)
  })

  test("a Schedule that gave up gives up at the same point", function*() {
    const { seen, note, step } = witness()
    const code = Step.run("primary", Effect.zipRight(failing(4), note("primary"))).pipe(
      Effect.retry(Schedule.upTo(Schedule.spaced("10 seconds"), "25 seconds")),
      Effect.orElse(() => step("backup")),
      Effect.zipRight(Wait.for("1 day"))
    )
    yield* outputOf(yield* launch(code), "2 days")
    expect(seen).toEqual(["backup"])
  })

  test("a job that only reads records nothing", function*() {
    const run = yield* launch(Effect.zip(Clock.currentTimeMillis, Random.next))
    yield* outputOf(run)
    expect(yield* Runs.journal(run)).toEqual([])
  })

  test("more reads than can be kept are warned of", function*() {
    const run = yield* launch(Effect.zipRight(Effect.repeatN(Random.next, 10_001), Step.run("a", Effect.void)))
    expect((yield* look(run)).doubts).toEqual([{ message: expect.stringContaining("10000 times") }])
  })

  test("a payload's defaults are the same on every replay", function*() {
    const ids: Array<string> = []
    let count = 0
    const Order = Task.make({
      id: "order",
      payload: Schema.Struct({ id: Schema.optionalWith(Schema.String, { default: () => `id ${++count}` }) }),
      run: ({ id }) => Effect.zipRight(Effect.sync(() => ids.push(id)), Wait.for("1 day"))
    })
    yield* startExecutor({ tasks: [Order] })
    yield* outputOf(yield* Order.trigger({} as never), "1 day")
    expect([ids.length, new Set(ids).size]).toEqual([2, 1])
  })
})
