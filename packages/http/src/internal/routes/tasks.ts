/** Triggering by task id. */
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as Effect from "effect/Effect"
import { type Client, type InvalidOption, type Runs, type StorageError, Task } from "perdure"
import { Api } from "../../Api.ts"
import { NotFound } from "../../ApiError.ts"
import * as Requests from "../../Requests.ts"
import type * as Responses from "../../Responses.ts"
import { bodyOf } from "../body.ts"
import { Settings } from "../settings.ts"
import { issue } from "../signing.ts"

/** No task is ever forgotten, so each client has to be told of one only once. */
const known = new WeakMap<Settings["Type"], Set<string>>()

/** A mistyped id would make a run that nothing ever executes, so the task must be one that somebody has declared. */
export const taskNamed = (id: string): Effect.Effect<Task.Any, NotFound | StorageError, Client.Client | Settings> =>
  Effect.gen(function*() {
    const settings = yield* Settings
    const given = settings.tasks.findLast((task) => task.id === id)
    if (given) return given
    if (!known.get(settings)?.has(id)) known.set(settings, new Set((yield* Task.list).map(({ id }) => id)))
    if (known.get(settings)!.has(id)) return Task.ref(id)
    const message = `No executor has ever had a task ${JSON.stringify(id.slice(0, 140))}. ` +
      "Check the id, start an executor that has it, or list it in the server's `tasks`."
    return yield* new NotFound({ kind: "task", id, message })
  })

export const withAccess = (
  { id, taskId }: Runs.RunHandle
): Effect.Effect<typeof Responses.RunHandle.Type, InvalidOption, Settings> =>
  Settings.pipe(
    Effect.flatMap(({ key }) => issue(key, { runs: [id] })),
    Effect.map(({ publicAccessToken }) => ({ id, taskId, publicAccessToken }))
  )

export const tasks = HttpApiBuilder.group(Api, "tasks", (handlers) =>
  handlers
    .handle("list", () => Effect.map(Task.list, (items) => ({ items })))
    .handle("retrieve", ({ path: { id } }) =>
      Effect.gen(function*() {
        yield* taskNamed(id)
        return { ...(yield* Task.list).find((task) => task.id === id), id }
      }))
    .handleRaw("trigger", ({ path }) =>
      Effect.gen(function*() {
        const { options, payload } = yield* bodyOf(Requests.Trigger)
        const task = yield* taskNamed(path.id)
        return yield* withAccess(yield* task.trigger(payload, options))
      }))
    .handleRaw("batch", ({ path }) =>
      Effect.gen(function*() {
        const { items } = yield* bodyOf(Requests.Batch)
        const task = yield* taskNamed(path.id)
        const { id, runs } = yield* task.batchTrigger(items)
        const { publicAccessToken } = yield* issue((yield* Settings).key, { batches: [id] })
        return { id, runs, publicAccessToken }
      })))
