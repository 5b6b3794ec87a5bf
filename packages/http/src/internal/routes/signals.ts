/** Sending messages to runs, and reading their mailboxes. */
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { type InvalidOption, Runs, Signal } from "perdure"
import { Api } from "../../Api.ts"
import * as Requests from "../../Requests.ts"
import { permitChannel } from "../access.ts"
import { bodyOf } from "../body.ts"
import { taskNamed, withAccess } from "./tasks.ts"

/** Describes the signal or stream that a path names. A bad name is thrown, since it is usually the program's own. */
export const named = <A>(
  make: (options: { readonly name: string }) => A,
  name: string
): Effect.Effect<A, InvalidOption> =>
  Effect.try({ try: () => make({ name }), catch: (error) => error as InvalidOption })

export const signals = HttpApiBuilder.group(Api, "signals", (handlers) =>
  handlers
    .handle("list", ({ path }) => Effect.map(Runs.signals(path.id), (items) => ({ items })))
    .handle("messages", ({ path, urlParams: { limit = 100, offset = 0, signal } }) =>
      Runs.messages(path.id).pipe(
        Stream.filter((message) => signal === undefined || message.signal === signal),
        Stream.drop(offset),
        Stream.take(limit),
        Stream.runCollect,
        Effect.map((items) => ({ items: [...items] }))
      ))
    .handleRaw("send", ({ path }) =>
      Effect.gen(function*() {
        yield* permitChannel("signal", path)
        const { value, ...options } = yield* bodyOf(Requests.Send)
        const signal = yield* named(Signal.make<unknown>, path.name)
        return yield* signal.send(path.id, value, options)
      }))
    .handleRaw("sendWithStart", ({ path }) =>
      Effect.gen(function*() {
        const { options, payload, value, ...once } = yield* bodyOf(Requests.SendWithStart)
        const [task, signal] = [yield* taskNamed(path.id), yield* named(Signal.make<unknown>, path.name)]
        return yield* withAccess(yield* signal.send(task.item(payload, options), value, once))
      })))
