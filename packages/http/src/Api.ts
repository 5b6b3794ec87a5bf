/**
 * The definition of the HTTP API, from which its server, its client and its OpenAPI document are made.
 *
 * @module
 */
import * as HttpApi from "@effect/platform/HttpApi"
import { del, get, patch, post, put } from "@effect/platform/HttpApiEndpoint"
import * as HttpApiGroup from "@effect/platform/HttpApiGroup"
import * as HttpApiSchema from "@effect/platform/HttpApiSchema"
import * as OpenApi from "@effect/platform/OpenApi"
import * as Schema from "effect/Schema"
import * as ApiError from "./ApiError.ts"
import { OperatorOnly, Scoped } from "./internal/authentication.ts"
import { Segment, text } from "./internal/fields.ts"
import * as Requests from "./Requests.ts"
import * as Responses from "./Responses.ts"

const Id = Schema.Struct({ id: Segment })
const Named = Schema.Struct({ id: Segment, name: Segment })
const Events = HttpApiSchema.Text({ contentType: "text/event-stream" })

const listOf = <S extends Schema.Schema.Any>(item: S) => Schema.Struct({ items: Schema.Array(item) })

const onAll = <const Name extends string>(name: Name, path: `/${string}`) =>
  post(name, path).setPayload(Requests.Repair).addSuccess(Responses.RepairReport).annotate(
    OpenApi.Description,
    "With `Accept: text/event-stream` it answers with `progress` events and a `report`. It stops if the caller disconnects."
  )

// A group's middleware guards only the routes above it. Those below name their own.

const tasks = HttpApiGroup.make("tasks")
  .add(get("list", "/tasks").addSuccess(listOf(Responses.Task)))
  .add(get("retrieve", "/tasks/:id").setPath(Id).addSuccess(Responses.TaskDetails))
  .add(post("trigger", "/tasks/:id/trigger").setPath(Id).setPayload(Requests.Trigger).addSuccess(Responses.RunHandle))
  .add(post("batch", "/tasks/:id/batch").setPath(Id).setPayload(Requests.Batch).addSuccess(Responses.BatchHandle))
  .middlewareEndpoints(OperatorOnly)

const runs = HttpApiGroup.make("runs")
  .add(get("count", "/runs/count").setUrlParams(Requests.ScanQuery).addSuccess(Responses.Count))
  .add(get("failures", "/runs/failures").setUrlParams(Requests.ScanQuery).addSuccess(listOf(Responses.FailureGroup)))
  .add(onAll("cancelAll", "/runs/cancel"))
  .add(onAll("replayAll", "/runs/replay"))
  .add(onAll("continueAll", "/runs/continue"))
  .add(get("journal", "/runs/:id/journal").setPath(Id).addSuccess(listOf(Responses.JournalItem)))
  .add(
    get("journalItem", "/runs/:id/journal/:index")
      .setPath(Schema.Struct({ id: Segment, index: Schema.NumberFromString }))
      .addSuccess(Responses.JournalItem)
  )
  .add(get("logs", "/runs/:id/logs").setPath(Id).addSuccess(listOf(Responses.LogLine)))
  .add(get("holds", "/runs/:id/holds").setPath(Id).addSuccess(listOf(Responses.Hold)))
  .add(post("cancel", "/runs/:id/cancel").setPath(Id).addSuccess(Responses.Run))
  .add(post("replay", "/runs/:id/replay").setPath(Id).setPayload(Requests.Trigger).addSuccess(Responses.RunHandle))
  .add(post("continue", "/runs/:id/continue").setPath(Id).setPayload(Requests.Continue).addSuccess(Responses.RunHandle))
  .add(post("reschedule", "/runs/:id/reschedule").setPath(Id).setPayload(Requests.Reschedule).addSuccess(Responses.Run))
  .add(post("settle", "/runs/:id/settle").setPath(Id).setPayload(Requests.Settle).addSuccess(Responses.Run))
  .middlewareEndpoints(OperatorOnly)
  .add(get("list", "/runs").setUrlParams(Requests.RunQuery).addSuccess(Responses.RunPage).middleware(Scoped))
  .add(get("retrieve", "/runs/:id").setPath(Id).addSuccess(Responses.Run).middleware(Scoped))
  .add(get("batch", "/batches/:id").setPath(Id).addSuccess(Responses.Batch).middleware(Scoped))

const signals = HttpApiGroup.make("signals")
  .add(get("list", "/runs/:id/signals").setPath(Id).addSuccess(listOf(Responses.Signal)))
  .add(
    get("messages", "/runs/:id/messages").setPath(Id).setUrlParams(Requests.MessageQuery).addSuccess(
      listOf(Responses.Message)
    )
  )
  .add(
    post("sendWithStart", "/tasks/:id/signals/:name").setPath(Named).setPayload(Requests.SendWithStart).addSuccess(
      Responses.RunHandle
    )
  )
  .middlewareEndpoints(OperatorOnly)
  .add(
    post("send", "/runs/:id/signals/:name").setPath(Named).setPayload(Requests.Send).addSuccess(Responses.Recipient)
      .middleware(Scoped)
  )

const events = HttpApiGroup.make("events")
  .add(get("feed", "/feed").setUrlParams(Requests.RunQuery).addSuccess(Events))
  .middlewareEndpoints(OperatorOnly)
  .add(get("run", "/runs/:id/events").setPath(Id).addSuccess(Events).middleware(Scoped))
  .add(
    get("stream", "/runs/:id/streams/:name").setPath(Named).setUrlParams(Requests.StreamQuery).addSuccess(Events)
      .middleware(Scoped)
  )
  .add(get("tag", "/tags/:id/events").setPath(Id).addSuccess(Events).middleware(Scoped))
  .add(get("batch", "/batches/:id/events").setPath(Id).addSuccess(Events).middleware(Scoped))

const tokens = HttpApiGroup.make("tokens")
  .add(get("list", "/tokens").setUrlParams(Requests.TokenQuery).addSuccess(Responses.TokenPage))
  .add(post("create", "/tokens").setPayload(Requests.CreateToken).addSuccess(Responses.Token))
  .add(post("fail", "/tokens/:id/fail").setPath(Id).setPayload(Requests.FailToken).addSuccess(Responses.Token))
  .middlewareEndpoints(OperatorOnly)
  .add(get("retrieve", "/tokens/:id").setPath(Id).addSuccess(Responses.Token).middleware(Scoped))
  .add(
    post("complete", "/tokens/:id/complete").setPath(Id).setPayload(Requests.CompleteToken)
      .addSuccess(Responses.Token).middleware(Scoped)
  )
  .add(
    post("callback", "/callbacks/:id/:secret").setPath(Schema.Struct({ id: Segment, secret: Segment }))
      .setPayload(Schema.Unknown).addSuccess(Responses.Callback)
      .annotate(OpenApi.Description, "A token's url. The body is the token's value, and the path is the credential.")
  )

const queues = HttpApiGroup.make("queues")
  .add(get("list", "/queues").addSuccess(listOf(Responses.Queue)))
  .add(post("pause", "/queues/:id/pause").setPath(Id))
  .add(post("resume", "/queues/:id/resume").setPath(Id))
  .add(put("overrideLimit", "/queues/:id/limit").setPath(Id).setPayload(Requests.Limit))
  .add(del("restoreLimit", "/queues/:id/limit").setPath(Id))
  .add(get("globalLimit", "/global-limit").addSuccess(Responses.GlobalLimit))
  .add(put("setGlobalLimit", "/global-limit").setPayload(Requests.GlobalLimit))
  .add(del("removeGlobalLimit", "/global-limit"))
  .middlewareEndpoints(OperatorOnly)

const schedules = HttpApiGroup.make("schedules")
  .add(get("list", "/schedules").addSuccess(listOf(Responses.Schedule)))
  .add(get("retrieve", "/schedules/:id").setPath(Id).addSuccess(Responses.Schedule))
  .add(put("upsert", "/schedules/:id").setPath(Id).setPayload(Requests.Schedule).addSuccess(Responses.Schedule))
  .add(
    patch("update", "/schedules/:id").setPath(Id).setPayload(Requests.ScheduleChanges).addSuccess(Responses.Schedule)
  )
  .add(post("pause", "/schedules/:id/pause").setPath(Id))
  .add(post("resume", "/schedules/:id/resume").setPath(Id))
  .add(del("remove", "/schedules/:id").setPath(Id))
  .middlewareEndpoints(OperatorOnly)

const system = HttpApiGroup.make("system")
  .add(get("health", "/health").addSuccess(Responses.Health))
  .add(get("metrics", "/metrics").addSuccess(HttpApiSchema.Text({ contentType: "text/plain; version=0.0.4" })))
  .add(get("overview", "/overview").setUrlParams(Schema.Struct({ period: text })).addSuccess(Responses.Overview))
  .add(get("executors", "/executors").addSuccess(listOf(Responses.Executor)))
  .add(post("accessToken", "/access-tokens").setPayload(Requests.AccessToken).addSuccess(Responses.AccessToken))
  .add(get("openApi", "/openapi.json").addSuccess(Schema.Unknown))
  .middlewareEndpoints(OperatorOnly)

/** Every route of the API, under `/api`. */
export const Api = HttpApi.make("perdure")
  .add(tasks).add(runs).add(signals).add(events).add(tokens).add(queues).add(schedules).add(system)
  .addError(ApiError.Any)
  .prefix("/api")
  .annotateContext(OpenApi.annotations({ title: "Perdure", version: "1" }))
