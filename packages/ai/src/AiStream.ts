/**
 * Pipes what a model says into a run's stream, as it says it.
 *
 * @module
 */
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Predicate from "effect/Predicate"
import { InvalidOption, type InvalidValue, Options as KnownOptions, type RunStream, type TooLarge } from "perdure"
import { jsonText } from "./internal/json.ts"

/** The call of a model failed or was aborted, before its answer or in the middle of it. */
export class ModelFailed extends Data.TaggedError("ModelFailed")<{
  readonly message: string
  readonly cause: unknown
}> {}

/** What is used of the result of `streamText`, or of an agent's `stream`. */
export interface Result {
  readonly fullStream: AsyncIterable<unknown>
  readonly textStream: AsyncIterable<string>
  readonly text: PromiseLike<string>
}

/** Options of `pipe`. */
export interface Options<R, A, B> {
  /** What to write, such as the `fullStream` or the `partialOutputStream`. Default: the `textStream`. */
  readonly chunks?: ((result: R) => AsyncIterable<A>) | undefined
  /** What to give at the end, such as the tool calls. Default: the `text`. */
  readonly output?: ((result: R) => B | PromiseLike<B>) | undefined
}

/** Why `pipe` failed. */
export type PipeError = ModelFailed | InvalidValue | TooLarge

/** A stream that does not take text needs `chunks`. */
type Given<R, A, B> = string extends A ? [options?: Options<R, A, B>]
  : [options: Options<R, A, B> & { readonly chunks: (result: R) => AsyncIterable<A> }]

const failure = (cause: unknown): ModelFailed => {
  const { message } = Object(cause) as { readonly message?: unknown }
  const reason = [message, cause].find(Predicate.isString) ?? jsonText(cause)
  return new ModelFailed({ message: `The model failed: ${reason}`, cause })
}

const attempt = <A>(code: () => A | PromiseLike<A>): Effect.Effect<A, ModelFailed> =>
  Effect.tryPromise({ try: async () => await code(), catch: failure })

/** It never cancels the source, since a branch of the SDK's stream would wait for all the others to be canceled too. */
const consume = <A, E>(
  source: () => AsyncIterable<A>,
  use: (value: A) => Effect.Effect<void, E>
): Effect.Effect<void, E | ModelFailed> =>
  Effect.gen(function*() {
    const iterator = yield* attempt(() => source()[Symbol.asyncIterator]())
    const pull = attempt(() => iterator.next())
    for (let next = yield* pull; !next.done; next = yield* pull) yield* use(next.value)
  })

/** The SDK reports these as parts of the `fullStream`, and ends its other streams as if all were well. */
const troubleIn = (part: unknown): ModelFailed | undefined => {
  const { type, error, reason, finishReason } = Object(part) as Record<string, unknown>
  if (type === "error") return failure(error)
  if (type === "abort") return failure(reason ?? "its call was aborted.")
  return type === "finish" && finishReason === "error" ? failure("it stopped with an error.") : undefined
}

const notAResult = (): InvalidOption =>
  new InvalidOption({
    option: "call",
    message: "AiStream.pipe needs the whole result of streamText, since a textStream alone hides the model's errors. " +
      "Choose what to write with the `chunks` option."
  })

/**
 * Calls a model, writes its answer to a stream of the current run, and gives the text. Use it inside a step, so that a
 * retry retracts half an answer. Pass the signal on to the model: it fires if this is interrupted or fails.
 */
export const pipe = <A, R extends Result, B = string>(
  stream: RunStream.RunStream<A, unknown, unknown>,
  call: (abortSignal: AbortSignal) => R | PromiseLike<R>,
  ...[options = {}]: Given<NoInfer<R>, NoInfer<A>, B>
): Effect.Effect<B, PipeError> =>
  Effect.suspend(() => {
    KnownOptions.warnOfUnknown<Options<R, A, B>>("AiStream.pipe", options, { chunks: true, output: true })
    const { chunks = (result) => result.textStream as AsyncIterable<A>, output = (result) => result.text as B } =
      options as Options<R, A, B>
    const controller = new AbortController()
    return Effect.gen(function*() {
      const result = yield* attempt(() => call(controller.signal))
      if (!Predicate.hasProperty(result as unknown, "fullStream")) return yield* Effect.die(notAResult())
      // A provider's error is not for those who read the stream.
      const write = (chunk: A): Effect.Effect<void, PipeError> =>
        (Predicate.hasProperty(chunk, "error") && troubleIn(chunk)) || stream.write(chunk)
      yield* Effect.all([
        consume(() => result.fullStream, (part) => troubleIn(part) ?? Effect.void),
        consume(() => chunks(result), write)
      ], { concurrency: 2 })
      return yield* attempt(() => output(result))
    }).pipe(Effect.onError(() => Effect.sync(() => controller.abort())))
  })
