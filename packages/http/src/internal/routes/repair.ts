/** An action on all the runs that match a filter. It works in its request's fiber, so it stops when the caller leaves. */
import { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import type { HttpServerResponse } from "@effect/platform/HttpServerResponse"
import * as Effect from "effect/Effect"
import * as Queue from "effect/Queue"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import { type Client, Runs, type Storage } from "perdure"
import type * as ApiError from "../../ApiError.ts"
import * as Requests from "../../Requests.ts"
import * as Responses from "../../Responses.ts"
import { bodyOf } from "../body.ts"
import type { Settings } from "../settings.ts"
import { END, event, respond } from "../sse.ts"

const progressEvent = event("progress", Responses.RepairProgress)
const reportEvent = event("report", Responses.RepairReport)

/** Only the latest progress is kept, so a slow caller neither holds the work up nor costs memory. */
const withProgress = (action: Runs.ActionOnAll, { filter, ...options }: typeof Requests.Repair.Type) =>
  Stream.unwrap(Effect.map(Queue.sliding<Runs.RepairProgress>(1), (latest) => {
    const progress = Stream.map(
      Stream.repeatEffectWithSchedule(latest.take, Schedule.spaced("100 millis")),
      progressEvent
    )
    const report = action(filter, { ...options, onProgress: (counts) => latest.offer(counts) })
    return Stream.merge(Stream.map(report, (report) => reportEvent(report) + END), progress, { haltStrategy: "left" })
  }))

export const onAll = (action: Runs.ActionOnAll): Effect.Effect<
  Runs.RepairReport | HttpServerResponse,
  ApiError.Any,
  Client.Client | Storage.Storage | Settings | HttpServerRequest | Scope.Scope
> =>
  Effect.gen(function*() {
    const request = yield* bodyOf(Requests.Repair)
    const { filter, ...options } = request
    if (!(yield* HttpServerRequest).headers.accept?.includes("text/event-stream")) {
      return yield* action(filter, options)
    }
    // This checks the filter without a scan, so that a bad one gets a status that says so.
    yield* Runs.page({ ...filter, ids: filter.ids ?? [], limit: 1 })
    return yield* respond(withProgress(action, request))
  })
