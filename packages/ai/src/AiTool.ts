/**
 * Tasks as tools for the Vercel AI SDK. Each call by the model is a run, with the task's retries, queue and journal.
 *
 * @module
 */
import type { JSONSchema7, ModelMessage, Tool } from "ai"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type Client, InvalidOption, Metadata, Options as KnownOptions, Runs, type Task } from "perdure"
import { METADATA_KEY, storedCall } from "./internal/call.ts"
import { jsonText, toJson } from "./internal/json.ts"
import { inputSchemaOf } from "./internal/schema.ts"

/** One call of a tool. */
export interface Call {
  readonly toolCallId: string
  /** What the model was sent when it made the call, without the system prompt. */
  readonly messages: ReadonlyArray<ModelMessage>
}

/** A call as its run reads it. Bytes in its messages have become base64, and a `URL` has become text. */
export interface ReceivedCall extends Call {
  /** How many of the earliest messages were left out, to keep the rest within 192 KB. */
  readonly omittedMessages: number
}

/** What the model is told of a tool. */
export interface Description {
  /** Default: the task's. */
  readonly description?: string | undefined
  /** Default: that of the task's `payload`, if it is an Effect, Zod, ArkType, TypeBox or Standard JSON Schema. */
  readonly jsonSchema?: JSONSchema7 | undefined
}

/** Options of a tool. */
export interface Options<I, A> extends Description, Pick<Tool<I, A>, "toModelOutput" | "needsApproval"> {
  /** The options of each call's trigger. */
  readonly trigger?: Task.TriggerOptions | ((input: I, call: Call) => Task.TriggerOptions) | undefined
  /** Whether the messages are stored with the run, for it to read. Default: true. */
  readonly includeMessages?: boolean | undefined
}

/** `declare` takes them all, so that one object can describe a tool both ways. */
const names = {
  description: true,
  jsonSchema: true,
  toModelOutput: true,
  needsApproval: true,
  trigger: true,
  includeMessages: true
} as const

type ToModelOutput = NonNullable<Tool<unknown, unknown>["toModelOutput"]>

const asTextOrJson: ToModelOutput = ({ output }) => {
  const value = toJson(output)
  return typeof value === "string" ? { type: "text", value } : { type: "json", value: value as never }
}

/** The type of a JSON result lets through much that is not JSON, such as any class instance. */
const keepingToJson = (own: ToModelOutput): ToModelOutput => async (call) => {
  const result = await own(call)
  return result.type === "json" || result.type === "error-json"
    ? { ...result, value: toJson(result.value) as never }
    : result
}

/**
 * A tool that the SDK offers to the model and does not run, for an agent loop that runs the calls itself. Throws
 * `InvalidOption` if the task has no description, or no schema that a model can be given.
 */
export const declare = <I, A>(task: Task.Task<I, A, unknown>, options: Description = {}): Tool<I, A> => {
  KnownOptions.warnOfUnknown<Options<I, A>>("AiTool", options, names)
  const description = options.description ?? task.description
  if (!description) {
    const message = `A model chooses a tool by its description, and task ${
      JSON.stringify(task.id)
    } has none. Give it one.`
    throw new InvalidOption({ option: "description", message })
  }
  const inputSchema = inputSchemaOf<I>(task, options.jsonSchema)
  return { description, inputSchema, toModelOutput: asTextOrJson } as unknown as Tool<I, A>
}

/** The options of a trigger whose run can read `call` with `currentCall`. */
export const withCall = ({ toolCallId, messages }: Call, options: Task.TriggerOptions = {}): Task.TriggerOptions => ({
  ...options,
  metadata: { ...options.metadata, [METADATA_KEY]: storedCall(toolCallId, messages) }
})

/** Inside a run: the tool call that triggered it, or `undefined` if none did. */
export const currentCall: Effect.Effect<ReceivedCall | undefined> = Effect.map(
  Effect.orDie(Metadata.get()),
  (metadata) => metadata[METADATA_KEY] as ReceivedCall | undefined
)

/** The SDK gives the model an error's message, which a tagged error may not have. */
const explained = (error: unknown): unknown =>
  error instanceof Error && error.message === "" ? new Error(jsonText({ ...error }), { cause: error }) : error

/** An abort that comes while the trigger is being stored still cancels the run. */
const runToEnd = (
  task: Task.Any,
  input: unknown,
  options: Task.TriggerOptions
): Effect.Effect<unknown, unknown, Client.Client> =>
  Effect.acquireUseRelease(
    task.trigger(input, options),
    (run) => Runs.result(run),
    (run, exit) => Exit.isInterrupted(exit) ? Effect.ignoreLogged(Runs.cancel(run)) : Effect.void
  )

/**
 * A tool whose call triggers the task and gives its output, or throws its error. Aborting the call cancels the run.
 * It keeps the client that it was made with, and works for as long as that does.
 */
export const make = <I, A, E>(
  task: Task.Task<I, A, E>,
  options: Options<NoInfer<I>, NoInfer<A>> = {}
): Effect.Effect<Tool<I, A>, InvalidOption, Client.Client> =>
  Effect.gen(function*() {
    const { trigger, includeMessages = true, needsApproval } = options
    const toModelOutput = options.toModelOutput ? keepingToJson(options.toModelOutput as ToModelOutput) : asTextOrJson
    const declared = yield* Effect.try({ try: () => declare(task, options), catch: (error) => error as InvalidOption })
    // Only the services are kept, so a call is a plain trigger even if the tool was made inside a run.
    const services = yield* Effect.context<Client.Client>()

    const execute: Tool<I, unknown>["execute"] = async (input, { toolCallId, messages, abortSignal: signal }) => {
      signal?.throwIfAborted()
      const own = typeof trigger === "function" ? trigger(input, { toolCallId, messages }) : trigger
      const running = runToEnd(task, input, withCall({ toolCallId, messages: includeMessages ? messages : [] }, own))
      const exit = await Effect.runPromiseExit(Effect.provide(running, services), signal && { signal })
      if (Exit.isSuccess(exit)) return exit.value
      signal?.throwIfAborted()
      throw explained(Cause.squash(exit.cause))
    }
    return { ...declared, toModelOutput, needsApproval, execute } as unknown as Tool<I, A>
  })
