/**
 * `npm start`: places an order, kills the worker that is fulfilling it, starts another, and shows what happened.
 * The workflow is in tasks.ts. It makes its database afresh in .perdure/, or in the folder that it is given.
 */
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import { Effect, Layer, Schedule } from "effect"
import { fork } from "node:child_process"
import { once } from "node:events"
import { mkdirSync, rmSync } from "node:fs"
import { join } from "node:path"
import { Client, Executor, Runs, Token } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { FulfilOrder } from "./tasks.ts"
import { chart, paint, tell } from "./timeline.ts"
import type { Report } from "./worker.ts"

const folder = process.argv[2] ?? ".perdure"
const filename = join(folder, "demo.db")
const ORDER = { orderId: "1042", items: ["book", "lamp", "desk"] }

/** Starts a worker process, and prints what it does for the order. The demo fails if it ends unasked. */
const startWorker = (name: string) =>
  Effect.gen(function*() {
    const child = fork(new URL("worker.ts", import.meta.url), [filename])
    const exited = once(child, "exit")
    const kill = (signal: NodeJS.Signals) => Effect.promise(() => (child.kill(signal), exited))
    yield* Effect.addFinalizer(() => kill("SIGTERM"))
    const started: Array<string> = []
    child.on("message", ({ orderId, step, state }: Report) => {
      if (orderId !== ORDER.orderId) return
      if (state === "started") started.push(step)
      else tell(name, state, step, state === "failed" ? "the bank is busy, so this step is tried again" : "")
    })
    const died = Effect.flatMap(Effect.promise(() => exited), () => Effect.dieMessage(`${name} has stopped.`))
    return { pid: child.pid, started, kill, during: Effect.raceFirst(died) }
  })

const until = <A, E, R>(read: Effect.Effect<A, E, R>, isReady: (value: A) => boolean) =>
  Effect.zipRight(Effect.repeat(read, { until: isReady, schedule: Schedule.spaced("30 millis") }), read)

/** What the run and its children have recorded. */
const journalOf = (run: Runs.RunHandle) =>
  Effect.gen(function*() {
    const children = yield* Runs.page({ parent: run })
    return (yield* Effect.forEach([run, ...children.items], Runs.journal)).flat()
  })

const recordedSteps = (run: Runs.RunHandle) =>
  Effect.map(
    journalOf(run),
    (journal) => journal.filter(({ kind, status }) => kind === "step" && status === "COMPLETED").map(({ name }) => name)
  )

/** The token that a run has parked on. */
const approvalOf = (run: Runs.RunHandle) => {
  const tokenId = Effect.map(Runs.journal(run), (all) => all.find(({ kind }) => kind === "waitForToken")?.tokenId)
  return Effect.map(until(tokenId, Boolean), String)
}

/** Leaves runs of other statuses to look at: one rejected, one canceled, one that waits, and one for tomorrow. */
const placeOtherOrders = Effect.gen(function*() {
  const place = (orderId: string, delay?: string) => FulfilOrder.trigger({ orderId, items: ["pen"] }, { delay })
  const [rejected, canceled, waiting] = yield* Effect.all([place("1039"), place("1040"), place("1041")])
  yield* place("1043", "1 day")
  yield* Token.complete(yield* approvalOf(rejected), false)
  yield* Effect.zipRight(approvalOf(canceled), Runs.cancel(canceled))
  yield* Effect.zipRight(approvalOf(waiting), Effect.exit(Runs.result(rejected)))
})

const demo = Effect.gen(function*() {
  console.log(`\n  ${paint("bold", "An order that outlives its worker")}  ${paint("dim", "examples/order/tasks.ts")}\n`)
  const first = yield* startWorker("worker 1")
  yield* first.during(until(Executor.list, (executors) => executors.length > 0))
  const run = yield* FulfilOrder.trigger(ORDER)
  tell("you", "info", `order ${ORDER.orderId} is placed`, ORDER.items.join(", "))

  yield* first.during(until(recordedSteps(run), (steps) => steps.includes("pack book")))
  yield* first.kill("SIGKILL")
  const killedAt = new Date()
  const recorded = yield* recordedSteps(run)
  const cutOff = first.started.filter((step) => !recorded.includes(step))
  tell("worker 1", "killed", paint("red", `kill -9 ${first.pid}`), `cut off: ${cutOff.join(", ") || "nothing"}`)

  const second = yield* startWorker("worker 2")
  tell("worker 2", "info", "starts", "and takes over when the dead worker's lease runs out")
  const finishOrder = Effect.gen(function*() {
    const approval = yield* approvalOf(run)
    tell("order", "info", "is parked", "it could wait three days for the manager")
    yield* Effect.delay(Token.complete(approval, true), "1 second")
    tell("manager", "info", "approves")
    return yield* Runs.result(run)
  })
  const { receipt, tracking } = yield* second.during(
    Effect.zipLeft(finishOrder, placeOtherOrders, { concurrent: true })
  )
  tell("order", "done", paint("bold", "COMPLETED"), `${receipt}, ${tracking}`)

  const repeated = second.started.filter((step) => recorded.includes(step))
  if (repeated.length > 0) return yield* Effect.dieMessage(`Recorded steps ran again: ${repeated.join(", ")}`)
  console.log(`\n${chart(yield* journalOf(run), killedAt)}\n`)
  console.log(`  ${recorded.length} steps were recorded before the kill, and none of them ran again.`)
  console.log(`  This run and a few others are in ${filename}.\n`)
})

mkdirSync(folder, { recursive: true })
for (const suffix of ["", "-wal", "-shm"]) rmSync(filename + suffix, { force: true })

NodeRuntime.runMain(
  Effect.provide(Effect.scoped(demo), Layer.provide(Client.layer(), SqliteStorage.layer({ filename })))
)
