/** `perdure signals` and `perdure streams`. */
import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import * as Stream from "effect/Stream"
import type { RunStream } from "perdure"
import { loadCore } from "../internal/core.ts"
import { connected, place } from "../internal/database.ts"
import { failed, misused } from "../internal/exit.ts"
import { plural, valueOf } from "../internal/format.ts"
import { json, loadWire, printJson } from "../internal/json.ts"
import { argument, input, text } from "../internal/options.ts"
import { parseJson, readSource } from "../internal/payloads.ts"
import { tidy } from "../internal/source.ts"
import { note, print, printPart } from "../internal/terminal.ts"
import { allowUnknown, findTask } from "./trigger.ts"

/** The library throws at a bad name, which in a program is a mistake of its own. */
const named = <A>(make: (options: { readonly name: string }) => A, name: string) =>
  Effect.try({ try: () => make({ name }), catch: (error) => misused((error as Error).message) })

export const send = Command.make("send", {
  to: argument("to", "The run's id, or with --singleton the task's."),
  name: argument("signal", "The signal's name."),
  value: input("value", "The message, as JSON."),
  idempotencyKey: text("idempotency-key", "A repeat with this key sends nothing."),
  key: text("singleton", "Send to the task's live run with this key, and start one if there is none."),
  payload: text("payload", "The payload of the run that --singleton may start, as JSON."),
  allowUnknown,
  place,
  json
}, ({ allowUnknown, idempotencyKey, json, key, name, payload, place, to, value }) =>
  Effect.gen(function*() {
    if (key === undefined && payload !== undefined) return yield* misused("--payload needs --singleton.")
    const { Signal } = yield* loadCore
    const signal = yield* named(Signal.make<unknown>, name)
    const recipient = key === undefined ? to : (yield* findTask(to, undefined, allowUnknown)).item(
      payload === undefined ? undefined : yield* parseJson({ name: "--payload", text: tidy(payload) }),
      { singleton: { key } }
    )
    const source = yield* readSource(value.argument, value.file)
    const { id, taskId } = yield* signal.send(recipient, source && (yield* parseJson(source)), { idempotencyKey })
    yield* json ? printJson({ id, taskId }) : print(id)
  }).pipe(connected(place)))

/** Text runs on, as a model's words do, and any other value has a line of its own. */
const printReadably = <E, R>(events: Stream.Stream<RunStream.Event, E, R>): Effect.Effect<void, E, R> =>
  Effect.suspend(() => {
    let isInLine = false
    const put = (text: string) => {
      if (text !== "") isInLine = !text.endsWith("\n")
      return printPart(text)
    }
    const endLine = Effect.suspend(() => put(isInLine ? "\n" : ""))
    return Stream.runForEach(events, (event) => {
      if (event.type === "chunk" && typeof event.value === "string") return put(event.value)
      return Effect.zipRight(
        endLine,
        event.type === "chunk"
          ? print(valueOf(event.value))
          : note(`A step runs again, and takes back its ${plural(event.cursors.length, "chunk")}.`)
      )
    }).pipe(Effect.ensuring(endLine))
  })

/** Reads a stream that has ended twice, so that it holds only the cursors of what was taken back. */
const standing = <E, R>(events: Stream.Stream<RunStream.Event, E, R>): Stream.Stream<RunStream.Event, E, R> =>
  events.pipe(
    Stream.mapConcat((event) => event.type === "retract" ? event.cursors : []),
    Stream.runFold(new Set<string>(), (retracted, cursor) => retracted.add(cursor)),
    Effect.map((retracted) => Stream.filter(events, ({ cursor, type }) => type === "chunk" && !retracted.has(cursor))),
    Stream.unwrap
  )

export const follow = Command.make("follow", {
  id: argument("run", "The run's id."),
  name: argument("stream", "The stream's name."),
  after: text("after", "Go on after this cursor, which --json prints."),
  place,
  json
}, ({ after, id, json, name, place }) =>
  Effect.gen(function*() {
    const { Runs, RunStream } = yield* loadCore
    const events = (yield* named(RunStream.make<unknown>, name)).read(id, { after })
    const { isCompleted, streams } = yield* Runs.retrieve(id)
    if (!streams.includes(name)) {
      const others = streams.length > 0 ? ` It has: ${streams.map((name) => JSON.stringify(name)).join(", ")}.` : ""
      const lack = `Run ${id} has no stream ${JSON.stringify(name)}`
      yield* isCompleted ? failed(`${lack}.${others}`) : note(`${lack} yet.${others}`)
    }
    if (!json) return yield* printReadably(isCompleted && after === undefined ? standing(events) : events)
    const encode = Schema.encodeSync((yield* loadWire).Responses.StreamEvent)
    yield* Stream.runForEach(events, (event) => printJson(encode(event)))
  }).pipe(connected(place)))
