/** One trial of a crash check: a new world, in which the first executor dies at one point or at none. */
import { exitOf, interceptingTasks } from "#runtime"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import * as Struct from "effect/Struct"
import * as TestContext from "effect/TestContext"
import { Client, Executor, MemoryStorage, Runs, Storage, type Task, Token } from "perdure"
import type { Doubt, Options, Outcome, Point, Traffic } from "../CrashCheck.ts"
import * as TestExecutor from "../TestExecutor.ts"
import { Doomed } from "./doomed.ts"
import { fastForwardUntil } from "./fastForward.ts"
import { inStableOrder, snapshot } from "./snapshot.ts"
import { TrafficLog } from "./traffic.ts"

export type AnyOptions = Options<Task.AnyImplemented, unknown, unknown, unknown, unknown, never, unknown, never>

/** The options that are for the check, and not for its executors. */
const CHECK_OPTIONS = ["scenario", "answer", "observe", "summarize", "services", "storage"] as const

export interface Trial {
  readonly outcome: Outcome
  /** `undefined` if the trial ended before it reached the point. */
  readonly diedAt: Point | undefined
  /** Why the runs did not all end, if they did not. */
  readonly stuck: string | undefined
  readonly doubts: ReadonlyArray<Omit<Doubt, "point">>
}

const hasLiveRun = Effect.map(
  Stream.runHead(Stream.filter(Runs.list(), (run) => !run.isCompleted || run.isCleaningUp)),
  Option.isSome
)

const doubtsOfRuns = Stream.runFold(Runs.list(), [] as Trial["doubts"], (all, { divergence, doubts, taskId }) => [
  ...all,
  ...doubts.map(({ message }) => ({ taskId, message, hasDiverged: false })),
  ...divergence ? [{ taskId, message: divergence.message, hasDiverged: true }] : []
])

/** Starts an executor that is doomed, and a second one when the first has died. */
const startExecutors = (options: AnyOptions, doomed: Doomed): Effect.Effect<void, unknown, unknown> =>
  Effect.gen(function*() {
    const executor = (): Effect.Effect<unknown, unknown, unknown> =>
      Layer.build(Executor.layer({ ...Struct.omit(options, ...CHECK_OPTIONS), shutdownGrace: 0 }))
    const storage = doomed.storage(yield* Storage.Storage, yield* MemoryStorage.make)
    const first = interceptingTasks(Effect.provideService(executor(), Storage.Storage, storage), doomed.freezeTasks)
    yield* Fiber.join(yield* Effect.fork(first))
    yield* Effect.addFinalizer(() => doomed.bury)
    yield* Effect.forkScoped(Effect.zipRight(doomed.died.await, executor()))
  })

/** Gives each open token to `answer` once, and says whether there were any new ones. */
const answerer = ({ answer }: AnyOptions, fibers: Array<Fiber.RuntimeFiber<unknown, unknown>>) => {
  const seen = new Set<string>()
  return Effect.gen(function*() {
    if (!answer) return false
    const open = yield* Stream.runCollect(Token.list({ status: "WAITING" }))
    const fresh = [...open].filter(({ id }) => !seen.has(id)).reverse()
    for (const token of fresh) {
      seen.add(token.id)
      fibers.push(yield* Effect.forkScoped(answer(token)))
    }
    return fresh.length > 0
  })
}

const summaryOf = ({ taskId, status, output, error }: Runs.Run, traffic: Traffic): unknown => ({
  taskId,
  status,
  output,
  error,
  ...traffic
})

const outcomeOf = (
  { summarize = summaryOf, observe }: AnyOptions,
  log: TrafficLog
): Effect.Effect<Outcome, unknown, unknown> =>
  Effect.gen(function*() {
    const runs = yield* Stream.runCollect(Stream.mapEffect(Runs.list(), Runs.retrieve))
    const summaries = yield* Effect.forEach(
      runs,
      (run) => Effect.map(log.of(run), (traffic) => summarize(run, traffic))
    )
    // Parallel children may be made in any order, so runs are ordered by what they came to.
    return { runs: inStableOrder(summaries).map(snapshot), observed: snapshot(observe && (yield* observe)) }
  })

const play = (
  options: AnyOptions,
  point: Omit<Point, "writes"> | undefined,
  log: TrafficLog
): Effect.Effect<Trial, unknown, unknown> =>
  Effect.gen(function*() {
    const doomed = new Doomed(point)
    yield* startExecutors(options, doomed)
    const scenario = yield* Effect.forkScoped(options.scenario)
    const fibers = [scenario]
    const answerTokens = answerer(options, fibers)
    const isDone = Effect.gen(function*() {
      while (yield* answerTokens) yield* TestExecutor.settle
      for (const exit of fibers.map(exitOf)) if (exit && Exit.isFailure(exit)) yield* exit
      return exitOf(scenario) !== undefined && !(yield* hasLiveRun)
    })
    const stuck = yield* fastForwardUntil(TestExecutor.settle, isDone)
    return { outcome: yield* outcomeOf(options, log), diedAt: doomed.diedAt, stuck, doubts: yield* doubtsOfRuns }
  }).pipe(
    Effect.scoped,
    Effect.provide(Client.layer(Struct.pick(options, "maxValueSize", "maxBatchSize", "storageTimeout"))),
    Effect.provide(options.services ?? Layer.empty),
    Effect.provide(
      TestExecutor.environment(Layer.effect(Storage.Storage, Effect.map(Storage.Storage, (real) => log.storage(real))))
    ),
    Effect.provide(options.storage ?? MemoryStorage.layer()),
    Effect.provide(TestContext.TestContext)
  )

export const runTrial = (
  options: AnyOptions,
  point: Omit<Point, "writes"> | undefined
): Effect.Effect<Trial, unknown, unknown> => Effect.suspend(() => play(options, point, new TrafficLog()))
