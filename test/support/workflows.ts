/** Shorthand for tests that follow one workflow. */
import { expect } from "@effect/vitest"
import { Clock, type Duration, Effect, type Scope, TestClock } from "effect"
import { type Client, type CurrentRun, type Executor, Runs, Step, Task, Token, Wait } from "perdure"
import { TestExecutor } from "perdure/testing"
import { onEveryStorage, startExecutor } from "./engine.ts"

export const SECOND = 1000
export const MINUTE = 60 * SECOND
export const HOUR = 60 * MINUTE
export const DAY = 24 * HOUR

type Options = Partial<Executor.Options<Task.AnyImplemented, never>>
type Test = Parameters<Parameters<typeof onEveryStorage>[1]>[0]

/** A run that has parked either replays, or goes on in the fiber that it had. A user must not be able to tell. */
export const coldAndWarm = (subject: string, suite: (test: Test, mode: Options) => void) => {
  onEveryStorage(`${subject}, replayed`, (test) => suite(test, { replayAtEveryWait: true }))
  onEveryStorage(`${subject}, warm`, (test) => suite(test, { replayAtEveryWait: false, warmFor: { years: 10 } }))
}

/** The time as it is, which `Clock.currentTimeMillis` is not on a replay. */
export const presentTime = Clock.clockWith((clock) => Effect.sync(() => clock.unsafeCurrentTimeMillis()))

/** Keeps a list of what really happened, and when. */
export const witness = () => {
  const seen: Array<string> = []
  const times: Array<number> = []
  const note = (what: string) => Effect.map(presentTime, (now) => void (seen.push(what), times.push(now)))
  /** A step that gives its own name. */
  const step = (name: string) => Step.run(name, Effect.as(note(name), name))
  return { seen, times, note, step }
}

/** Fails the first `count` times that it is run, with "failure 1" and so on, and then gives the number of the try. */
export const failing = (count: number) => {
  let tries = 0
  return Effect.suspend(() => ++tries <= count ? Effect.fail(`failure ${tries}`) : Effect.succeed(tries))
}

/** Starts an executor with a task of this code, and triggers it. `policies` are the task's. */
export const launch = <A, E>(
  code:
    | Effect.Effect<A, E, Client.Client | Scope.Scope>
    | ((context: CurrentRun.RunContext) => Effect.Effect<A, E, any>),
  options: Options = {},
  policies: Task.Policies = {}
) =>
  Effect.gen(function*() {
    const task = Task.make({
      ...policies,
      id: "workflow",
      run: (_, context) => (Effect.isEffect(code) ? code : code(context)) as Effect.Effect<A, E>
    })
    const all = { ...options, tasks: [task, ...options.tasks ?? []] }
    const executor = yield* startExecutor(all)
    const run = yield* task.trigger()
    yield* TestExecutor.settle
    /** Starts another executor like the first. */
    const again = startExecutor(all)
    return { ...run, executor, again, restart: Effect.zipRight(executor.stop, again) }
  })

/** Moves the clock, if there is a `duration`, and reads the run once nothing more can happen. */
export const look = <I, A, E>(run: Runs.RunHandle<I, A, E> | string, duration: Duration.DurationInput = 0) =>
  Effect.zipRight(TestClock.adjust(duration), Runs.retrieve(run))

/** As `look`, for a run that must have completed by then. Where `Runs.result` would hang, this fails. */
export const outputOf = <I, A, E>(run: Runs.RunHandle<I, A, E> | string, duration: Duration.DurationInput = 0) =>
  Effect.map(look(run, duration), ({ status, error, output }) => {
    expect({ status, error }).toEqual({ status: "COMPLETED", error: undefined })
    return output as A
  })

/** The runs that a run has triggered, the oldest first. */
export const childrenOf = (parent: Runs.RunHandle | string) =>
  Effect.zipRight(
    TestExecutor.settle,
    Effect.map(Runs.page({ parent, limit: 1000 }), ({ items }) => items.toReversed())
  )

/** Asks people by token, with a helper that has nothing but its step's name to tell one use from another. */
export const approvals = () => {
  const tokens = new Map<string, string>()
  const ask = (who: string) =>
    Effect.gen(function*() {
      const token = yield* Token.create()
      yield* Step.run(`ask ${who}`, Effect.sync(() => void tokens.set(who, token.id)))
      return yield* Wait.forToken(token)
    })
  const answer = (who: string, value: string) => Effect.suspend(() => Token.complete(tokens.get(who)!, value))
  return { tokens, ask, answer }
}

/** As `launch`, with a `deploy` that restarts the executor on the code for `true` or for `false`. */
export const launchEditable = <A, E>(
  code: (isNew: boolean) => Effect.Effect<A, E, Client.Client | Scope.Scope>,
  options: Options = {},
  policies: Task.Policies = {}
) =>
  Effect.gen(function*() {
    let isNew = false
    const run = yield* launch(Effect.suspend(() => code(isNew)), options, policies)
    let { executor } = run
    const deploy = (next = true) =>
      Effect.gen(function*() {
        yield* TestExecutor.settle
        yield* executor.stop
        isNew = next
        executor = yield* run.again
      })
    return { ...run, deploy }
  })

/** A child that gives back its payload. */
export const Echo = Task.make({ id: "echo", run: (payload: unknown) => Effect.succeed(payload) })
