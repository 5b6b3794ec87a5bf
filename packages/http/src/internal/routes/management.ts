/** Queues, schedules, and the state of the whole storage. */
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as OpenApi from "@effect/platform/OpenApi"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import { Executor, Metrics, Schedules, Storage, TaskQueue } from "perdure"
import { Api } from "../../Api.ts"
import * as Requests from "../../Requests.ts"
import { bodyOf } from "../body.ts"
import { exposition } from "../prometheus.ts"
import { Settings } from "../settings.ts"
import { issue } from "../signing.ts"
import { taskNamed } from "./tasks.ts"

export const queues = HttpApiBuilder.group(Api, "queues", (handlers) =>
  handlers
    .handle("list", () => Effect.map(TaskQueue.list, (items) => ({ items })))
    .handle("pause", ({ path }) => TaskQueue.pause(path.id))
    .handle("resume", ({ path }) => TaskQueue.resume(path.id))
    .handleRaw(
      "overrideLimit",
      ({ path }) =>
        Effect.flatMap(bodyOf(Requests.Limit), (body) => TaskQueue.overrideLimit(path.id, body.concurrencyLimit))
    )
    .handle("restoreLimit", ({ path }) => TaskQueue.restoreLimit(path.id))
    .handle("globalLimit", () => Effect.map(TaskQueue.globalLimit, (limit) => limit ?? {}))
    .handleRaw("setGlobalLimit", () => Effect.flatMap(bodyOf(Requests.GlobalLimit), TaskQueue.setGlobalLimit))
    .handle("removeGlobalLimit", () => TaskQueue.setGlobalLimit(undefined)))

export const schedules = HttpApiBuilder.group(Api, "schedules", (handlers) =>
  handlers
    .handle("list", () => Effect.map(Schedules.list, (items) => ({ items })))
    .handle("retrieve", ({ path }) => Schedules.retrieve(path.id))
    .handleRaw("upsert", ({ path }) =>
      Effect.gen(function*() {
        const { taskId, ...settings } = yield* bodyOf(Requests.Schedule)
        return yield* Schedules.upsert(yield* taskNamed(taskId), { ...settings, id: path.id })
      }))
    .handleRaw("update", ({ path }) =>
      Effect.gen(function*() {
        const changes = yield* bodyOf(Requests.ScheduleChanges)
        const task = yield* taskNamed((yield* Schedules.retrieve(path.id)).taskId)
        const asGiven = Schedules.update(task, { ...changes, id: path.id })
        if (changes.payload !== null) return yield* asGiven
        // Null takes the payload away, unless the task cannot do without one.
        const cleared = Schedules.update(task, { ...changes, id: path.id, payload: undefined })
        return yield* Effect.catchTag(cleared, "InvalidPayload", () => asGiven)
      }))
    .handle("pause", ({ path }) => Schedules.pause(path.id))
    .handle("resume", ({ path }) => Schedules.resume(path.id))
    .handle("remove", ({ path }) => Schedules.remove(path.id)))

/** The storage counts the runs of tasks that no executor has declared too, which are in no queue yet. */
const overview = (period: string) =>
  Effect.gen(function*() {
    const activity = yield* Metrics.activity(period)
    const rows = yield* (yield* Storage.Storage).counts(["DELAYED", "QUEUED", "EXECUTING", "WAITING"])
    const of = (status: string) => rows.reduce((sum, row) => row.status === status ? sum + row.count : sum, 0)
    return {
      now: new Date(yield* Clock.currentTimeMillis),
      counts: { delayed: of("DELAYED"), queued: of("QUEUED"), executing: of("EXECUTING"), waiting: of("WAITING") },
      executors: (yield* Executor.list).length,
      globalLimit: yield* TaskQueue.globalLimit,
      activity
    }
  })

export const system = HttpApiBuilder.group(Api, "system", (handlers) =>
  handlers
    .handle("health", () => Effect.map(Executor.list, ({ length }) => ({ status: "ok" as const, executors: length })))
    .handle("metrics", () => exposition)
    .handle("overview", ({ urlParams }) => overview(urlParams.period ?? "1h"))
    .handle("executors", () => Effect.map(Executor.list, (items) => ({ items })))
    .handleRaw("accessToken", () =>
      Effect.gen(function*() {
        const { expiresIn, ...scope } = yield* bodyOf(Requests.AccessToken)
        return yield* issue((yield* Settings).key, scope, expiresIn)
      }))
    // The address is relative to the document, so it holds under any prefix.
    .handle("openApi", () => Effect.sync(() => ({ ...OpenApi.fromApi(Api), servers: [{ url: ".." }] }))))
