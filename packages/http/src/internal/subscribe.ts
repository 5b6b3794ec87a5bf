/** The client's side of server-sent events. */
import type * as HttpClient from "@effect/platform/HttpClient"
import * as HttpClientError from "@effect/platform/HttpClientError"
import * as HttpClientRequest from "@effect/platform/HttpClientRequest"
import * as HttpClientResponse from "@effect/platform/HttpClientResponse"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type * as ParseResult from "effect/ParseResult"
import * as Schedule from "effect/Schedule"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import * as ApiError from "../ApiError.ts"
import * as Requests from "../Requests.ts"
import * as Responses from "../Responses.ts"

type Run = typeof Responses.Run.Type
type Failure = ApiError.Any | HttpClientError.ResponseError | ParseResult.ParseError

/** The connection failed or closed, or a proxy could not reach the server. */
class Disconnected extends Data.TaggedError("Disconnected") {}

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
    // The server sends a comment every 15 seconds, so this connection has died without a word.
    Stream.timeoutFail(() => new Disconnected(), "1 minute"),
    Stream.decodeText(),
    Stream.splitLines,
    Stream.mapAccum({ name: "", data: "" }, (event, line) => {
      if (line === "") return [{ name: "", data: "" }, Option.some(event)]
      if (line.startsWith("event: ")) return [{ ...event, name: line.slice(7) }, Option.none()]
      return [line.startsWith("data: ") ? { ...event, data: line.slice(6) } : event, Option.none()]
    }),
    Stream.filterMap((event) => event)
  )

/** The events of one connection that have a schema here. Others are for later clients. */
const connect = <A>(
  http: HttpClient.HttpClient,
  request: HttpClientRequest.HttpClientRequest,
  decoders: Readonly<Record<string, (json: string) => Effect.Effect<A, ParseResult.ParseError>>>
): Stream.Stream<A, Failure | Disconnected> =>
  Stream.unwrap(Effect.gen(function*() {
    const sent = http.execute(HttpClientRequest.accept(request, "text/event-stream"))
    const response = yield* Effect.mapError(sent, () => new Disconnected())
    if (response.status >= 502) return yield* new Disconnected()
    if (response.headers["content-type"]?.startsWith("application/json")) {
      return yield* Effect.flatMap(response.text, failWith)
    }
    return eventsOf(yield* HttpClientResponse.filterStatusOk(response)).pipe(
      Stream.concat(Stream.fail(new Disconnected())),
      Stream.takeWhile(({ name }) => name !== "end"),
      Stream.filter(({ name }) => name === "failure" || Object.hasOwn(decoders, name)),
      Stream.mapEffect(({ data, name }): Effect.Effect<A, Failure> => (decoders[name] ?? failWith)(data))
    )
  }))

const reconnecting = <A>(connection: () => Stream.Stream<A, Failure | Disconnected>): Stream.Stream<A, Failure> =>
  Stream.suspend(connection).pipe(
    Stream.retry(reconnection),
    Stream.catchAll((error) => error instanceof Disconnected ? Stream.die(error) : Stream.fail(error))
  )

const decoderOf = <A, I>(schema: Schema.Schema<A, I>) => Schema.decode(Schema.parseJson(schema))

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
    const request = HttpClientRequest.get(`/api/${kind}/${encodeURIComponent(id)}/events`)
    return Stream.filter(reconnecting(() => connect(http, request, { run: decoderOf(Responses.Run) })), isNews)
  })

export const read = (
  http: HttpClient.HttpClient,
  runId: string,
  name: string,
  start: string | undefined
): Stream.Stream<typeof Responses.StreamEvent.Type, Failure> =>
  Stream.suspend(() => {
    const path = `/api/runs/${encodeURIComponent(runId)}/streams/${encodeURIComponent(name)}`
    const decode = decoderOf(Responses.StreamEvent)
    let after = start
    return reconnecting(() =>
      Stream.map(
        connect(http, HttpClientRequest.get(path, { urlParams: { after } }), { chunk: decode, retract: decode }),
        (event) => {
          after = event.cursor
          return event
        }
      )
    )
  })

const Progress = Responses.RepairProgress.pipe(Schema.attachPropertySignature("type", "progress"))
const Report = Responses.RepairReport.pipe(Schema.attachPropertySignature("type", "report"))
type RepairEvent = typeof Progress.Type | typeof Report.Type

/** It does not reconnect, since that would act again, and count from nothing. */
export const repair = (
  http: HttpClient.HttpClient,
  action: string,
  given: typeof Requests.Repair.Type
): Stream.Stream<RepairEvent, Failure | HttpClientError.RequestError> =>
  Stream.unwrap(Effect.map(Schema.encode(Requests.Repair)(given), (body) => {
    const request = HttpClientRequest.bodyUnsafeJson(HttpClientRequest.post(`/api/runs/${action}`), body)
    const description = "The server was lost before its report. What was done stays done, and it is safe to repeat"
    return Stream.mapError(
      connect<RepairEvent>(http, request, { progress: decoderOf(Progress), report: decoderOf(Report) }),
      (error) =>
        error instanceof Disconnected
          ? new HttpClientError.RequestError({ request, reason: "Transport", description })
          : error
    )
  }))
