/**
 * Works out why a run is not moving, from the storage alone.
 *
 * @module
 */
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { type Client, Executor, type NotFound, Runs, Storage, type StorageError, TaskQueue, Token } from "perdure"
import type * as Responses from "./Responses.ts"
import * as Value from "./Value.ts"

/** One thing that holds a run back. `reason` tells the kinds apart, and `message` says it in a sentence. */
export type Hold = typeof Responses.Hold.Type

type Holds = Effect.Effect<ReadonlyArray<Hold>, NotFound | StorageError, Client.Client | Storage.Storage>

const MAX_CHILDREN = 100

const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`

const sum = (counts: ReadonlyArray<number>): number => counts.reduce((total, count) => total + count, 0)

const MAX_ERROR_LENGTH = 200

/** A run can fail with any value. */
const describe = (error: unknown): string => {
  if (typeof error === "string") return error
  const { _tag, message, name } = Predicate.isObject(error) ? error as Record<string, unknown> : {} as never
  if (typeof message !== "string") return JSON.stringify(Value.encode(error, { stacks: false }))
  return [_tag ?? name, message].filter((part) => typeof part === "string" && part !== "").join(": ")
}

/** The end of a sentence, which names an error on one line. */
const because = (error: unknown): string => {
  const text = error === undefined ? "" : describe(error).replace(/\s+/g, " ").trim().replace(/\.$/, "")
  if (text.length > MAX_ERROR_LENGTH) return `: ${text.slice(0, MAX_ERROR_LENGTH)}…`
  return text === "" ? "." : `: ${text}.`
}

const onToken = (tokenId: string): Holds =>
  Effect.map(Token.retrieve(tokenId), ({ timeoutAt }) => {
    const limit = timeoutAt ? `It times out at ${timeoutAt.toJSON()}.` : "It has no timeout."
    return [{ reason: "token", tokenId, timeoutAt, message: `Waiting for token ${tokenId} to be completed. ${limit}` }]
  })

const onChildren = (ids: ReadonlyArray<string>): Holds =>
  Effect.gen(function*() {
    const statuses = ["DELAYED", "QUEUED", "EXECUTING", "WAITING"]
    const runs = yield* (yield* Storage.Storage).findRuns({ ids, statuses, order: "ascending", limit: ids.length })
    if (runs.length === 0) return []
    const runIds = runs.slice(0, MAX_CHILDREN).map(({ id }) => id)
    const subject = runs.length === 1 ? `run ${runIds[0]} of task "${runs[0]!.task}"` : plural(runs.length, "run")
    return [{ reason: "children", runIds, count: runs.length, message: `Waiting for ${subject} to finish.` }]
  })

const onTimer = (timer: Runs.JournalItem, until: Date, journal: ReadonlyArray<Runs.JournalItem>): Hold => {
  const waiting = `Waiting until ${until.toJSON()}`
  if (timer.kind !== "backoff") return { reason: "timer", until, message: `${waiting}.` }
  const failed = journal.slice(0, journal.indexOf(timer)).findLast(({ kind, name, scope, status }) =>
    (kind === "step" || kind === "undo") && status === "FAILED" && name === timer.name &&
    String(scope) === String(timer.scope)
  )
  const message = `${waiting}, to try step "${timer.name}" again. Its last try failed${because(failed?.error)}`
  return { reason: "timer", until, step: timer.name, message }
}

const onSignal = (signal: string): Hold => ({ reason: "signal", signal, message: `Waiting for signal "${signal}".` })

const onStep = (step: Runs.StepInFlight): Hold => {
  const what = `Try ${step.try} of ${step.kind === "undo" ? "the undo of " : ""}step "${step.name}"`
  const message = `${what} has been in flight since ${step.startedAt.toJSON()}, on executor ${step.executorId}.`
  return { reason: "step", ...step, message }
}

const onWaits = (run: Runs.Run): Holds =>
  Effect.gen(function*() {
    const journal = yield* Runs.journal(run)
    const open = journal.filter(({ isForgotten, status }) => status === "WAITING" && !isForgotten)
    const tokens = yield* Effect.forEach(new Set(open.flatMap(({ tokenId }) => tokenId ?? [])), onToken)
    const children = [...new Set(open.flatMap(({ runIds }) => runIds))]
    const signals = [...new Set(open.flatMap(({ kind, name }) => kind === "waitForSignal" ? name : []))].map(onSignal)
    const timers = open.flatMap((item) => item.until ? onTimer(item, item.until, journal) : [])
    return [
      ...run.stepsInFlight.map(onStep),
      ...tokens.flat(),
      ...signals,
      ...children.length > 0 ? yield* onChildren(children) : [],
      ...timers
    ]
  })

const onDelay = ({ attempts, delayedUntil }: Runs.Run): Hold => {
  const until = delayedUntil!
  if (attempts.length === 0) return { reason: "delay", until, message: `Delayed until ${until.toJSON()}.` }
  const failure = `Attempt ${attempts.length} failed${because(attempts.at(-1)!.error)}`
  return { reason: "retry", until, message: `${failure} The next is due at ${until.toJSON()}.` }
}

const noExecutor = ({ machine, taskId, version }: Runs.Run): Hold => {
  const what = `${version === undefined ? "" : `version "${version}" of `}task "${taskId}"`
  const where = machine === undefined ? "" : ` on machine "${machine}"`
  const message = `No live executor has ${what}${where}. It goes on when one that does is started.`
  return { reason: "noExecutor", taskId, version, machine, message }
}

const diverged = ({ canSettle, message }: NonNullable<Runs.Run["divergence"]>): Hold => {
  const ways = canSettle ? "cancel it, or settle it: the operation is new, or the record is its own" : "or cancel it"
  return {
    reason: "diverged",
    canSettle,
    message: `The run has diverged. ${message} To move it on, deploy a fix or roll back, ${ways}.`
  }
}

/** The limits of the queue and of the storage that have no room. */
const onLimits = (run: Runs.Run, queue: TaskQueue.QueueInfo, all: ReadonlyArray<TaskQueue.QueueInfo>): Holds =>
  Effect.gen(function*() {
    const storage = yield* Storage.Storage
    const { concurrencyLimit: limit, name } = queue
    const holds: Array<Hold> = []
    if (queue.isPaused) holds.push({ reason: "paused", queue: name, message: `Queue "${name}" is paused.` })

    const [row] = (yield* storage.get({ runs: [run.id] })).runs
    // A run that kept its slot while it was parked needs no other.
    if (limit !== undefined && row && row.holder === undefined) {
      const slots = (yield* storage.slots()).filter((slot) => slot.queue === name && slot.key === row.key)
      const used = sum(slots.map(({ count }) => count))
      const key = run.concurrencyKey
      const message = `Queue "${name}" allows ${plural(limit, "run")} at once` +
        `${key === undefined ? "" : ` for key "${key}"`}, and has ${used}.`
      if (used >= limit) holds.push({ reason: "concurrencyLimit", queue: name, key, limit, used, message })
    }

    const global = yield* TaskQueue.globalLimit
    if (!global) return holds
    const full = (limit: number, used: number, queue?: string): Array<Hold> => {
      const message = `The global limit allows ${plural(limit, "run")} at once ` +
        `${queue === undefined ? "over all queues, which have" : `in queue "${queue}", which has`} ${used}.`
      return used >= limit ? [{ reason: "globalLimit", queue, limit, used, message }] : []
    }
    const burst = Math.floor(global.concurrencyLimit * (global.burstFactor ?? 2))
    const overall = full(burst, sum(all.map(({ executing }) => executing)))
    return [...holds, ...overall.length > 0 ? overall : full(global.concurrencyLimit, queue.executing, name)]
  })

const onExecutors = (run: Runs.Run): Holds =>
  Effect.map(Executor.list, (executors) => {
    const able = executors.filter(({ machines, tasks }) =>
      (run.machine === undefined || (machines?.includes(run.machine) ?? true)) &&
      tasks.some(({ id, version }) => id === run.taskId && (run.version ?? version) === version)
    )
    if (able.length === 0) return [noExecutor(run)]
    if (able.some(({ concurrency, executing }) => executing < concurrency)) return []
    const concurrency = sum(able.map(({ concurrency }) => concurrency))
    const message = `Every executor that has task "${run.taskId}" is full, with ${plural(concurrency, "run")} in all.`
    return [{ reason: "executorsBusy", executors: able.length, concurrency, message }]
  })

/** With room everywhere else, a run that would start an attempt can only be held by the rate limit. */
const otherwise = (run: Runs.Run, rate: TaskQueue.QueueInfo["rateLimit"]): Hold => {
  const { queue } = run
  if (!rate || run.attempts.at(-1)?.status === "EXECUTING") {
    return { reason: "turn", queue, message: `No limit holds it. It is waiting for its turn in queue "${queue}".` }
  }
  const key = rate.per === "key" ? run.concurrencyKey : undefined
  const message = `Queue "${queue}" starts at most ${plural(rate.limit, "run")} in ` +
    `${plural(rate.period / 1000, "second")}${key === undefined ? "" : ` for key "${key}"`}.`
  return { reason: "rateLimit", queue, key, limit: rate.limit, period: rate.period, message }
}

const onQueue = (run: Runs.Run): Holds =>
  Effect.gen(function*() {
    const queues = yield* TaskQueue.list
    const queue = queues.find(({ name }) => name === run.queue)
    const holds = [...yield* onExecutors(run), ...queue ? yield* onLimits(run, queue, queues) : []]
    return holds.length > 0 ? holds : [otherwise(run, queue?.rateLimit)]
  })

/** All that holds a run back: nothing if it has ended or is in a quick step. It reads several times, so a moving run can blur it. */
export const list = (run: Runs.RunHandle | string): Holds =>
  Effect.flatMap(Runs.retrieve(run), (run): Holds => {
    if (run.status === "DELAYED") return Effect.succeed([onDelay(run)])
    if (run.divergence) return Effect.succeed([diverged(run.divergence)])
    if (run.isQueued) return onQueue(run)
    // One that was canceled may be stuck in its cleanup.
    if (run.isCompleted) return Effect.succeed(run.stepsInFlight.map(onStep))
    if (run.isExecuting) return onWaits(run)
    // A parked run that no executor can run will not go on even when its wait ends.
    return Effect.zipWith(
      onWaits(run),
      onExecutors(run),
      (waits, executors) => [...waits, ...executors.filter(({ reason }) => reason === "noExecutor")]
    )
  })
