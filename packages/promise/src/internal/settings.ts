/** Turns the options of an executor into Perdure's, and keeps the limits that Perdure has no option for. */
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import { Buffer } from "node:buffer"
import { type Executor, Serializer, TooLarge } from "perdure"
import type { DurableExecutorOptions } from "../DurableExecutor.ts"
import { DurableExecutionError } from "../Errors.ts"
import { noteExecutorOptions } from "./optionNames.ts"
import { atLeast, count } from "./options.ts"

const USUAL_SIZE = 3 * 1024 * 1024
/** One stored value can hold the inputs or outputs of many children, so the engine gets the highest limit it takes. */
const LARGEST_SIZE = 64 * 1024 * 1024

const levels = new Map<unknown, LogLevel.LogLevel>([
  ["debug", LogLevel.Debug],
  ["info", LogLevel.Info],
  ["warn", LogLevel.Warning],
  ["error", LogLevel.Error],
  ["none", LogLevel.None]
])

/** Throws if a value is too large. `subject` names it, as in `the input of task "a"`. */
export type SizeCheck = (value: unknown, subject: string) => void

export interface Limits {
  readonly maxChildren: number
  readonly checkInput: SizeCheck
  readonly checkOutput: SizeCheck
}

export interface Settings extends Limits {
  readonly engine: Omit<Executor.Options<never, never>, "tasks">
  /** The serializer and the log level. */
  readonly services: Layer.Layer<never>
}

/** `undefined` is every missing input and output, and a serializer built on JSON has no text for it. */
const withUndefined = (serializer: Serializer.Service): Serializer.Service => ({
  serialize: (value) => value === undefined ? "" : serializer.serialize(value),
  deserialize: (text) => text === "" ? undefined : serializer.deserialize(text)
})

const sizeCheck = (serializer: Serializer.Service, option: string, limit: number): SizeCheck => {
  count(option, limit, 1)
  return (value, subject) => {
    let size: number
    try {
      size = Buffer.byteLength(serializer.serialize(value))
    } catch {
      // The engine is about to refuse this value, and says why.
      return
    }
    if (size <= limit) return
    const message = `The size of ${subject} is ${size} bytes, over the ${option} of ${limit}.`
    throw new DurableExecutionError(message, { cause: new TooLarge({ size, limit, message }) })
  }
}

export const settingsOf = (id: string, options: DurableExecutorOptions): Settings => {
  noteExecutorOptions(options)
  const { maxSerializedInputDataSize: maxInput, maxSerializedOutputDataSize: maxOutput, expireLeewayMs } = options
  const serializer = options.serializer ? withUndefined(options.serializer) : Serializer.standard
  const level = levels.get(options.logLevel ?? "info")
  if (!level) throw DurableExecutionError.nonRetryable(`logLevel must be one of ${[...levels.keys()].join(", ")}.`)
  const maxChildren = count("maxChildrenPerTaskExecution", options.maxChildrenPerTaskExecution ?? 1000, 1)
  const usualSize = options.engine?.maxValueSize ?? Math.max(USUAL_SIZE, maxInput ?? 0, maxOutput ?? 0)
  return {
    maxChildren,
    checkInput: sizeCheck(serializer, "maxSerializedInputDataSize", maxInput ?? usualSize),
    checkOutput: sizeCheck(serializer, "maxSerializedOutputDataSize", maxOutput ?? usualSize),
    services: Layer.merge(Serializer.layer(serializer), Logger.minimumLogLevel(level)),
    engine: {
      name: id,
      concurrency: count("maxConcurrentTaskExecutions", options.maxConcurrentTaskExecutions ?? 1000, 1),
      maxBatchSize: maxChildren,
      maxValueSize: Math.max(LARGEST_SIZE, maxInput ?? 0, maxOutput ?? 0),
      // A lease is kept alive by heartbeats, so a very short one would only take runs from executors that are busy.
      lease: expireLeewayMs === undefined ? undefined : Math.max(atLeast("expireLeewayMs", expireLeewayMs, 0), 1000),
      ...options.engine
    }
  }
}
