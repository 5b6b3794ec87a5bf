import { describe, expect } from "@effect/vitest"
import { Effect, Layer, Schema } from "effect"
import { Executor, Runs, Step, Task, Token } from "perdure"
import { eventually, lacksTerminal, NOISE, test, UNSAFE } from "./binary.ts"

/** Three charges have failed in an outage, as the children of one run, and the outage is over. */
const outage = Effect.gen(function*() {
  const world = { isDown: true, reserved: 0 }
  const Charge = Task.make({
    id: "charge",
    run: (n: number) =>
      Effect.zipRight(
        Step.run("reserve", Effect.sync(() => void world.reserved++)),
        Step.run(
          "pay",
          Effect.suspend(() => world.isDown ? Effect.fail(new Error(`order 1000${n} is refused`)) : Effect.succeed(n))
        )
      )
  })
  const Noisy = Task.make({ id: "noisy", run: () => Effect.fail(new Error(NOISE)) })
  const Parent = Task.make({
    id: "parent",
    run: () => Effect.asVoid(Effect.forEach([1, 2, 3], (n) => Charge.trigger(n, { tags: [`order:o${n}`] })))
  })
  yield* Layer.build(Executor.layer({ tasks: [Charge, Noisy, Parent], shutdownGrace: 0 }))
  const parent = yield* Effect.tap(Parent.trigger(), Runs.result)
  yield* Noisy.trigger()
  yield* eventually(Runs.count({ status: "FAILED" }), (count) => count === 4)
  world.isDown = false
  return { world, parent, charges: (yield* Runs.page({ task: "charge" })).items.map(({ id }) => id) }
})

const both = { concurrency: 2 }

describe("repair from the command line", () => {
  test("finds an outage, and continues its runs once", function*({ output, run }) {
    const { charges, parent, world } = yield* outage
    const [groups, listed, shown, found, old] = yield* Effect.all([
      output("runs failures --from 1h"),
      output("runs list --failed"),
      output(`runs show ${parent.id}`),
      output(`runs count --parent ${parent.id} --failed --search o2`),
      output("runs count --to 2020-01-01 --json")
    ], both)
    expect(groups + listed).not.toMatch(UNSAFE)
    expect(listed).toMatch(/TAGS +ERROR\n[^]*order:o3 +Error: order 10003 is refused\n/)
    expect(shown).toMatch(/Children +3, of which 3 failed/)
    expect([found, old]).toEqual(["1\n", `{"count":0}\n`])

    const repair = ["runs", "continue", "--error", /^3 +charge .*Z {2}(.*)$/m.exec(groups)![1]!]
    expect(yield* output([...repair, "--dry-run"])).toBe("Would continue 3 runs, skipping 0.\n")
    expect(yield* Runs.count({ isRepaired: true })).toBe(0)
    expect(yield* run([...repair, "--rate", "1000"]))
      .toEqual({ code: 0, stdout: "Continued 3 runs, skipping 0.\n", stderr: expect.stringContaining("So far") })
    yield* eventually(Runs.count({ task: "charge", status: "COMPLETED" }), (count) => count === 3)
    expect(world.reserved).toBe(3)

    const [again, left, repaired, redone] = yield* Effect.all([
      output("runs replay --task charge --failed --json"),
      output("runs count --failed --unrepaired"),
      output(`runs show ${charges[0]}`),
      output(`runs continue ${charges[1]} --from-step reserve --wait`)
    ], both)
    expect(JSON.parse(again)).toEqual({ done: 0, skipped: 3, failed: 0, failures: [] })
    expect([left, redone, world.reserved]).toEqual(["1\n", "2\n", 4])
    expect(repaired).toMatch(/Successors +run_/)
  })

  test("never acts on more than it was clearly told to", function*({ output, run }) {
    const { id } = yield* Task.ref("idle").trigger(undefined)
    const cases = [
      ["--unrepaired --yes", "or --all"],
      ["--search ", "--search is empty"],
      ["--status queued,pending_version --task", "--task needs a value"],
      ["--task idle --task --dry-run", "--task needs a value"],
      [`${id} --dry-run`, "but not both"],
      ["--from 2020-02-31", "--from must be"]
    ] as const
    yield* Effect.forEach(cases, ([words, cause]) =>
      Effect.map(run(`runs cancel ${words}`), (result) => {
        expect(result).toEqual({ code: 2, stdout: "", stderr: expect.stringContaining(cause) })
      }), both)
    expect(yield* output("runs cancel --all")).toBe("Canceled 1 run, skipping 0.\n")
  })

  test("ends a step's backoff, and shows the try that then hangs", function*({ output }) {
    let tries = 0
    const call = Effect.suspend(() => tries++ === 0 ? Effect.fail("down") : Effect.never)
    const retry = { maxAttempts: 2, minDelay: "1 hour", maxDelay: "1 hour" }
    const Slow = Task.make({ id: "slow", run: () => Step.run("call", call, { retry }) })
    yield* Layer.build(Executor.layer({ tasks: [Slow], shutdownGrace: 0 }))
    const { id } = yield* eventually(Runs.retrieve(yield* Slow.trigger()), ({ isWaiting }) => isWaiting)
    expect(yield* output(`runs reschedule ${id}`)).toBe(`Run ${id} is due now.\n`)
    const { executorId } = yield* eventually(Runs.retrieve(id), ({ stepsInFlight }) => stepsInFlight.length)
    expect(yield* output(`runs show ${id}`)).toMatch(new RegExp(`Steps in flight\n.*\n +step +call +2 .*${executorId}`))
  })
})

describe.skipIf(lacksTerminal)("on a terminal, the command asks", () => {
  test("how many to act on, and before it repairs a run again", function*({ onTerminal }) {
    const { charges } = yield* outage
    const answered = (
      words: string,
      question: RegExp,
      keys: string,
      meanwhile: Effect.Effect<unknown, unknown, any> = Effect.void
    ) =>
      Effect.gen(function*() {
        const command = yield* onTerminal(words)
        yield* Effect.all([command.printed(question), meanwhile, command.type(keys)])
        return (yield* command.ended).code
      })
    const successors = Effect.map(Runs.successors(charges[0]!), ({ length }) => length)
    const asking = (keys: string) => answered("runs replay --task charge", /Replay 3 runs\? \[y\/N\] /, keys)
    expect(yield* Effect.all([asking("\n"), asking("\x03"), asking("\x04")], both)).toEqual([1, 130, 1])
    expect(yield* successors).toBe(0)
    expect([yield* asking("y\n"), yield* successors]).toEqual([0, 1])

    const again = `runs continue ${charges[0]}`
    expect([yield* answered(again, /already been repaired, by run_/, "n\n"), yield* successors]).toEqual([1, 1])
    expect([(yield* (yield* onTerminal(`${again} --yes`)).ended).code, yield* successors]).toEqual([0, 2])

    const idle = Task.ref("idle").trigger(undefined)
    yield* idle
    expect(yield* answered("runs cancel --task idle", /Cancel 1 run\?/, "yes\n", idle)).toBe(0)
    expect((yield* Runs.page({ task: "idle" })).items.map(({ isCanceled }) => isCanceled)).toEqual([false, true])
  })

  test("before it gives a token a value that does not fit, which a script may", function*({ onTerminal, run }) {
    const schema = Schema.Struct({ ok: Schema.Boolean })
    const [asked, fitting, scripted] = yield* Effect.replicateEffect(Token.create({ schema }), 3)
    const command = yield* onTerminal(`tokens complete ${asked.id} '{"ok":"yes"}'`)
    yield* command.printed(/does not fit the token's schema at ok\..*\[y\/N\] /)
    yield* command.type("n\n")
    const ends = yield* Effect.all([
      command.ended,
      Effect.flatMap(onTerminal(`tokens complete ${fitting.id} '{"ok":true}'`), ({ ended }) => ended),
      run(`tokens complete ${scripted.id} 1`),
      run(`tokens complete ${(yield* Token.create({ schema, validate: true })).id} 1`)
    ], both)
    expect(ends.map(({ code }: { code: number }) => code)).toEqual([1, 0, 0, 2])
    expect((yield* Token.retrieve(asked)).status).toBe("WAITING")
  })
})
