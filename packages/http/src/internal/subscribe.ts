/** The client's side of server-sent events. */
import type * as HttpClient from "@effect/platform/HttpClient"
import type * as HttpClientError from "@effect/platform/HttpClientError"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as ParseResult from "effect/ParseResult"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import * as ApiError from "../ApiError.ts"
import * as Responses from "../Responses.ts"

type Run = typeof Responses.Run.Type
type Failure = ApiError.Any | HttpClientError.ResponseError | ParseResult.ParseError

/** The connection failed or closed, or a proxy could not reach the server. */
class Disconnected extends Data.TaggedError("Disconnected") {}

const decodeRun = Schema.decode(Schema.parseJson(Responses.Run))
const decodeError = Schema.decode(Schema.parseJson(ApiError.Any))
const failWith = (json: string): Effect.Effect<never, Failure> => Effect.flatMap(decodeError(json), Effect.fail)

const reconnection = Schedule.exponential("200 millis").pipe(
  Schedule.union(Schedule.spaced("10 seconds")),
  Schedule.jittered,
  Schedule.whileInput(({ _tag }: Failure | Disconnected) => _tag === "Disconnected" || _tag === "StorageError")
)

/** An event counts only once the blank line after it has come, so one that was cut off is dropped. */
const eventsOf = (response: HttpClientResponse.HttpClientResponse) =>
  response.stream.pipe(
    Stream.mapError(() => new Disconnected()),
    Stream.decodeText(),
    Stream.splitLines,
    Stream.mapAccum({ name: "", data: "" }, (event, line) => {
      if (line === "") return [{ name: "", data: "" }, Option.some(event)]
      if (line.startsWith("event: ")) return [{ ...event, name: line.slice(7) }, Option.none()]
      return [line.startsWith("data: ") ? { ...event, data: line.slice(6) } : event, Option.none()]
    }),
    Stream.filterMap((event) => event)
  )

const connect = (http: HttpClient.HttpClient, path: string): Stream.Stream<Run, Failure | Disconnected> =>
  Stream.unwrap(Effect.gen(function*() {
    const response = yield* Effect.mapError(http.get(path), () => new Disconnected())
    if (response.status >= 502) return yield* new Disconnected()
    if (response.headers["content-type"]?.startsWith("application/json")) {
      return yield* Effect.flatMap(response.text, failWith)
    }
    return eventsOf(yield* HttpClientResponse.filterStatusOk(response)).pipe(
      Stream.concat(Stream.fail(new Disconnected())),
      Stream.takeWhile(({ name }) => name !== "end"),
      Stream.filter(({ name }) => name === "run" || name === "failure"),
      Stream.mapEffect(({ data, name }): Effect.Effect<Run, Failure> =>
        name === "run" ? decodeRun(data) : failWith(data)
      )
    )
  }))

export const subscribe = (
  http: HttpClient.HttpClient,
  kind: "runs" | "tags" | "batches",
  id: string
): Stream.Stream<Run, Failure> =>
  Stream.suspend(() => {
    const seen = new Map<string, Pick<Run, "revision" | "status">>()
    // A run goes between QUEUED and PENDING_VERSION with no new revision.
    const isNews = ({ id, revision, status }: Run): boolean => {
      const last = seen.get(id)
      if (last && (last.revision > revision || (last.revision === revision && last.status === status))) return false
      seen.set(id, { revision, status })
      return true
    }
    return connect(http, `/api/${kind}/${encodeURIComponent(id)}/events`).pipe(
      Stream.retry(reconnection),
      Stream.catchAll((error) => error instanceof Disconnected ? Stream.die(error) : Stream.fail(error)),
      Stream.filter(isNews)
    )
  })
