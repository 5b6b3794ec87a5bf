/** The program that the stored databases were made with. It stands for a user's code, so it must not change. */
import { Effect, Schema } from "effect"
import { CurrentRun, Metadata, Step, Task, Token, Wait } from "perdure"

export const MADE_AT = Date.UTC(2026, 0, 1)

export const rich = () => ({
  date: new Date(5),
  big: 2n ** 70n,
  map: new Map([["a", new Set([undefined, NaN])]]),
  bytes: new Uint8Array([1, 2]),
  json: JSON.parse(`{ "constructor": "\\u0000", "$": 1 }`),
  long: "x".repeat(5000)
})

export class Declined extends Schema.TaggedError<Declined>()("Declined", { code: Schema.Number }) {}

/** While the databases are being made, some steps never end. Every step that runs is noted in `effects`. */
export const program = (phase: "making" | "finishing") => {
  const effects: Array<string> = []
  const note = (name: string) => Effect.sync(() => effects.push(name))
  const step = <A>(name: string, value: A) => Step.run(name, Effect.as(note(name), value))
  const stalls = (name: string) => phase === "making" ? Effect.never : note(name)
  const failsAtFirst = (name: string) => phase === "making" ? Effect.fail("not yet") : note(name)
  const plain = <A, E, R>(id: string, body: Effect.Effect<A, E, R>) => Task.make({ id, run: () => body })

  const Echo = Task.make({ id: "echo", run: (payload: unknown) => Effect.succeed(payload) })
  const Nap = Task.make({ id: "nap", payload: Schema.Number, run: (hours) => Effect.as(Wait.for({ hours }), hours) })
  const tasks = {
    Echo,
    Nap,
    Fails: Task.make({ id: "fails", error: Declined, run: () => new Declined({ code: 51 }) }),
    Hangs: plain("hangs", Effect.never),
    Paused: Task.make({ id: "paused", queue: { concurrencyLimit: 1 }, run: () => Effect.succeed("unpaused") }),
    Versioned: Task.make({ id: "versioned", version: "2", run: () => Effect.succeed("two") }),
    Nightly: Task.make({ id: "nightly", schedule: "0 3 * * *", run: () => Effect.void }),
    Approval: plain(
      "approval",
      Effect.gen(function*() {
        const before = yield* step("prepare", rich())
        yield* Effect.log("asking")
        yield* Metadata.increment("asked")
        const token = yield* Token.create({ tags: ["approval"], timeout: "3 days" })
        return { before, answer: yield* Wait.forToken(token), after: yield* step("ship", "shipped") }
      })
    ),
    Timeout: plain(
      "timeout",
      Effect.sleep("1 second").pipe(
        Effect.zipRight(Effect.timeoutOption(Effect.flatMap(Token.create(), Wait.forToken), "1 hour")),
        Effect.map(({ _tag }) => _tag)
      )
    ),
    Parent: plain(
      "parent",
      Effect.gen(function*() {
        const first = yield* Echo.triggerAndWait(rich().long)
        const exits = yield* Nap.batchTriggerAndWait([{ payload: 0 }, { payload: 2 }])
        const naps = yield* Effect.all([Nap.triggerAndWait(3), Nap.triggerAndWait(1)], { concurrency: 2 })
        return [first === rich().long, ...yield* Effect.all(exits), ...naps]
      })
    ),
    Race: plain(
      "race",
      Effect.zipLeft(Effect.race(step("quick", "quick"), Effect.as(Wait.for("1 minute"), "slow")), Wait.for("1 hour"))
    ),
    Retrying: Task.make({
      id: "retrying",
      retry: { maxAttempts: 2, minDelay: "1 hour" },
      run: (_, { attempt }) =>
        Effect.all([step("kept", 1), Step.run("flaky", failsAtFirst("flaky"))]).pipe(
          Effect.tapError(() => Echo.trigger(0)),
          Effect.zipRight(Echo.triggerAndWait(attempt))
        )
    }),
    Backoff: plain(
      "backoff",
      Effect.as(Step.run("call", failsAtFirst("call"), { retry: { maxAttempts: 2, minDelay: "1 hour" } }), "called")
    ),
    Midway: plain("midway", Effect.as(Effect.all([step("first", 1), Step.run("second", stalls("second"))]), "both")),
    Saga: plain(
      "saga",
      Effect.all([
        Step.run("book", note("book"), { undo: () => stalls("unbook") }),
        Step.run("pay", note("pay"), { undo: () => note("refund") }),
        Effect.fail("sold out")
      ])
    ),
    Cleanup: plain(
      "cleanup",
      Effect.all([step("hold", 1), CurrentRun.onCancel(() => note("released")), Wait.for("1 year")])
    )
  }
  return { ...tasks, tasks: Object.values(tasks), effects }
}
