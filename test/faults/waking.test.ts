/** The races between a run that parks and what wakes it, run for real. With the poll off, a lost wake-up is a hang. */
import { expect } from "@effect/vitest"
import { Effect, Either, Layer, Queue, Schema } from "effect"
import { Client, Runs, Step, Task, Token, Wait } from "perdure"
import { applicationAt, storageAt } from "../support/places.ts"
import { freshPostgres, open, type PostgresPlace, range, resultsOf, testOn, type World } from "./support/world.ts"

/** Three executors and a client, each on connections of its own. One always replays, and the others keep runs warm. */
const cluster = (world: World<PostgresPlace>, tasks: ReadonlyArray<Task.AnyImplemented>) =>
  Effect.gen(function*() {
    const place = { ...world.place, pollInterval: "1 hour" } as const
    for (const name of ["a", "b", "c"]) {
      const options = { tasks, concurrency: 20, lease: "1 hour", replayAtEveryWait: name === "c" } as const
      yield* world.executor(name, options, applicationAt(place))
    }
    return yield* open(Layer.provide(Client.layer(), storageAt(place)))
  })

const counter = () => {
  const counts = new Map<number, number>()
  return {
    step: (at: number) => Step.run("count", Effect.sync(() => void counts.set(at, (counts.get(at) ?? 0) + 1))),
    of: (length: number) => range(length).map((at) => counts.get(at))
  }
}

const numbered = (length: number) => range(length).map((payload) => ({ payload }))

const test = testOn(freshPostgres)

test("runs whose tokens are completed just before, as or just after they park each resume once", function*(world) {
  const resumed = counter()
  const tokens = yield* Queue.unbounded<[string, number]>()
  const Waiter = Task.make({
    id: "waiter",
    payload: Schema.Number,
    run: (at) =>
      Effect.gen(function*() {
        const token = yield* Token.create()
        yield* Step.run("tell", Queue.offer(tokens, [token.id, at]))
        return yield* Effect.zipLeft(Wait.forToken(token), resumed.step(at))
      })
  })
  const { use } = yield* cluster(world, [Waiter])
  const complete = Effect.flatMap(tokens, ([id, at]) => Effect.delay(Token.complete(id, at), at % 50))
  const { runs } = yield* Waiter.batchTrigger(numbered(200))
  yield* use(Effect.replicateEffect(complete, 200, { concurrency: "unbounded" }))
  expect(yield* use(resultsOf(runs))).toEqual(range(200))
  expect(resumed.of(200)).toEqual(range(200).map(() => 1))
})

test("300 parents whose children end at once each resume once", function*(world) {
  const resumed = counter()
  const Child = Task.make({ id: "child", payload: Schema.Number, run: (at) => Effect.succeed(at) })
  const Parent = Task.make({
    id: "parent",
    payload: Schema.Number,
    run: (at) => Effect.zipLeft(Child.triggerAndWait(at), resumed.step(at))
  })
  const { use } = yield* cluster(world, [Parent, Child])
  expect(yield* use(Effect.flatMap(Parent.batchTriggerAndWait(numbered(300)), Effect.all))).toEqual(range(300))
  expect(resumed.of(300)).toEqual(range(300).map(() => 1))
})

test("a parent of 300 children that end on three executors gets every result", function*(world) {
  const Child = Task.make({ id: "child", payload: Schema.Number, run: (at) => Effect.succeed(at) })
  const Parent = Task.make({
    id: "parent",
    run: () => Effect.flatMap(Child.batchTriggerAndWait(numbered(300)), Effect.all)
  })
  const { use } = yield* cluster(world, [Parent, Child])
  expect(yield* use(Parent.triggerAndWait(undefined))).toEqual(range(300))
})

test("a token that races a timer has one winner, which a replay keeps", function*(world) {
  const tokens = yield* Queue.unbounded<[string, number]>()
  const winners = range(60).map(() => new Set<unknown>())
  const timerOf = (at: number) => at === 0 ? "1 hour" : 40
  const Racer = Task.make({
    id: "racer",
    payload: Schema.Number,
    run: (at) =>
      Effect.gen(function*() {
        const token = yield* Token.create()
        // Nobody completes the token of run 1, and the timer of run 0 is long.
        if (at !== 1) yield* Step.run("tell", Queue.offer(tokens, [token.id, at]))
        const winner = yield* Effect.race(Wait.forToken(token), Effect.as(Wait.for(timerOf(at)), "timer"))
        winners[at]!.add(winner)
        yield* Wait.for(100)
        return winner
      })
  })
  const { use } = yield* cluster(world, [Racer])
  const complete = Effect.flatMap(tokens, ([id, at]) => Effect.delay(Token.complete(id, "token"), at * 3))
  const { runs } = yield* Racer.batchTrigger(numbered(60))
  yield* use(Effect.replicateEffect(complete, 59, { concurrency: "unbounded" }))
  const outputs = yield* use(resultsOf(runs))
  expect(outputs.slice(0, 2)).toEqual(["token", "timer"])
  expect(winners).toEqual(outputs.map((winner) => new Set([winner])))
  expect((yield* Runs.journal(runs[0]!)).map(({ status }) => status)).toContain("ABANDONED")
})

test("of two processes that complete a token at once, one wins for both its waiters", function*(world) {
  const Waiter = Task.make({ id: "waiter", payload: Schema.String, run: (id) => Wait.forToken(id) })
  const { use } = yield* cluster(world, [Waiter])
  const contest = Effect.gen(function*() {
    const { id } = yield* Token.create()
    const { runs } = yield* Waiter.batchTrigger([{ payload: id }, { payload: id }])
    const [left, right] = yield* Effect.all(
      [Token.complete(id, "left"), use(Token.complete(id, "right"))],
      { concurrency: 2, mode: "either" }
    )
    const [winner, loser] = Either.isRight(left) ? ["left", right] : ["right", left]
    expect(Either.merge(loser)).toMatchObject({ _tag: "TokenClosed" })
    expect(yield* use(resultsOf(runs))).toEqual([winner, winner])
  })
  yield* Effect.replicateEffect(contest, 40, { concurrency: 8 })
})
