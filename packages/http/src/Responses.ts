/**
 * What the HTTP API answers with. Each schema's `Encoded` type is the JSON, in which times are ISO 8601 strings and
 * a field with no value is left out. The fields mean what they do in the core's `Run`, `TokenInfo` and so on.
 *
 * @module
 */
import * as Option from "effect/Option"
import * as Schema from "effect/Schema"
import type { Schedules } from "perdure"
import * as fields from "./internal/fields.ts"
import { number, Strings, text, Time, time, value } from "./internal/fields.ts"

const { Array, Boolean, Literal, Number, String, Struct } = Schema

/** A server of the first release does not send these, and a client can still read its answers. */
const listOrNone = <A, I>(item: Schema.Schema<A, I>) => Schema.optionalWith(Array(item), { default: () => [] })

const jsonSchema = Schema.optional(fields.Metadata)

const stepInFlight = {
  kind: Literal("step", "undo"),
  name: String,
  scope: Strings,
  try: Number,
  startedAt: Time,
  executorId: String
}

/** A run at one moment. */
export const Run = Struct({
  id: String,
  taskId: String,
  status: fields.RunStatus,
  payload: value,
  output: value,
  error: value,
  errorSummary: text,
  metadata: fields.Metadata,
  omitted: Array(Literal("payload", "output", "error", "metadata")),
  attempts: Array(Struct({
    number: Number,
    status: Literal("EXECUTING", ...fields.FinalStatus.literals),
    startedAt: Time,
    finishedAt: time,
    error: value
  })),
  version: text,
  queue: String,
  concurrencyKey: text,
  machine: text,
  tags: Strings,
  batchId: text,
  idempotencyKey: text,
  schedule: Schema.optional(Struct({ id: String, scheduledAt: Time, previousAt: time })),
  parentId: text,
  rootId: String,
  sourceId: text,
  successorIds: listOrNone(String),
  singletonKey: text,
  executorId: text,
  stepsInFlight: listOrNone(Struct(stepInFlight)),
  untakenMessages: Schema.optionalWith(Number, { default: () => 0 }),
  streams: listOrNone(String),
  revision: Number,
  createdAt: Time,
  updatedAt: Time,
  startedAt: time,
  finishedAt: time,
  delayedUntil: time,
  expiresAt: time,
  isQueued: Boolean,
  isExecuting: Boolean,
  isWaiting: Boolean,
  isCompleted: Boolean,
  isSuccess: Boolean,
  isFailed: Boolean,
  isCanceled: Boolean,
  isCleaningUp: Boolean,
  divergence: Schema.optional(Struct({ message: String, canSettle: Boolean })),
  doubts: Schema.optional(Array(Struct({ message: String })))
}).annotations({ identifier: "Run" })

/** One page of runs, newest first. */
export const RunPage = Struct({ items: Array(Run), nextCursor: text })

/** How many runs match. */
export const Count = Struct({ count: Number })

/** The runs of one task that failed for the same reason. `taskId` and `error` are the filter that finds them. */
export const FailureGroup = Struct({
  taskId: String,
  error: String,
  count: Number,
  firstAt: Time,
  lastAt: Time,
  example: Struct({ id: String, errorSummary: String })
})

/** How far an action on many runs has got. In a dry run, `done` counts what would have been. */
export const RepairProgress = Struct({ done: Number, skipped: Number, failed: Number })

/** What an action on many runs did, and why it was refused for the first 100 that `failed`. */
export const RepairReport = Struct({
  ...RepairProgress.fields,
  failures: Array(Struct({ runId: String, message: String }))
}).annotations({ identifier: "RepairReport" })

/** The run that a message was stored for. */
export const Recipient = Struct({ id: String, taskId: String })

/** One signal of a run. */
export const Signal = Struct({ name: String, schema: jsonSchema, isAwaited: Boolean, untaken: Number })

/** A message that was accepted, and has not been taken. */
export const Message = Struct({ signal: String, value, sentAt: Time })

/** A chunk of a stream, or word that a step runs again and takes back the chunks that have these cursors. */
export const StreamEvent = Schema.Union(
  Struct({ type: Literal("chunk"), cursor: String, value }),
  Struct({ type: Literal("retract"), cursor: String, cursors: Strings })
)

/** A run that has been triggered, with an access token that reads it. */
export const RunHandle = Struct({ id: String, taskId: String, publicAccessToken: String })

/** A batch that has been triggered, with an access token that reads it and its runs. */
export const BatchHandle = Struct({
  id: String,
  runs: Array(Struct({ id: String, taskId: String })),
  publicAccessToken: String
})

/** A batch, and how far its runs have got. */
export const Batch = Struct({ id: String, createdAt: Time, runIds: Strings, finished: Number, isCompleted: Boolean })

/** One durable operation of a run. With `isOmitted`, its output or error was too large for a list. */
export const JournalItem = Struct({
  key: String,
  kind: Literal(
    "step",
    "undo",
    "backoff",
    "trigger",
    "waitForRuns",
    "createToken",
    "waitForToken",
    "sendSignal",
    "waitForSignal",
    "waitForTime",
    "sleep"
  ),
  name: String,
  scope: Schema.optional(Strings),
  status: Literal("WAITING", "COMPLETED", "FAILED", "ABANDONED"),
  isForgotten: Boolean,
  startedAt: Time,
  finishedAt: time,
  output: value,
  error: value,
  isOmitted: Boolean,
  runIds: Strings,
  tokenId: text,
  until: time
}).annotations({ identifier: "JournalItem" })

/** A log line, or a span that has ended. */
export const LogLine = Struct({
  kind: Literal("log", "span"),
  at: Time,
  attempt: Number,
  level: String,
  message: String,
  step: text,
  annotations: Schema.Record({ key: String, value: String }),
  duration: number
})

const hold = <const Reason extends string, Fields extends Schema.Struct.Fields>(reason: Reason, fields: Fields) =>
  Struct({ reason: Literal(reason), message: String, ...fields })

/** One reason that a run is not moving. `message` says it in a sentence. */
export const Hold = Schema.Union(
  hold("token", { tokenId: String, timeoutAt: time }),
  hold("signal", { signal: String }),
  hold("step", stepInFlight),
  // With a `step`, it is that step's backoff, which a reschedule with a delay of 0 ends.
  hold("timer", { until: Time, step: text }),
  hold("children", { runIds: Strings, count: Number }),
  hold("delay", { until: Time }),
  hold("retry", { until: Time }),
  hold("noExecutor", { taskId: String, version: text, machine: text }),
  hold("diverged", { canSettle: Boolean }),
  hold("paused", { queue: String }),
  hold("concurrencyLimit", { queue: String, key: text, limit: Number, used: Number }),
  hold("globalLimit", { queue: text, limit: Number, used: Number }),
  hold("rateLimit", { queue: String, key: text, limit: Number, period: Number }),
  hold("executorsBusy", { executors: Number, concurrency: Number }),
  hold("turn", { queue: String })
).annotations({ identifier: "Hold" })

/** A token. Its JSON has `validates` only if that is true. `url` and `publicAccessToken` are shown only to the holder of the secret key. */
export const Token = Struct({
  id: String,
  status: fields.TokenStatus,
  value,
  error: value,
  tags: Strings,
  runId: text,
  schema: jsonSchema,
  validates: Schema.optionalToRequired(Boolean, Boolean, {
    decode: Option.getOrElse(() => false),
    encode: Option.liftPredicate((validates) => validates)
  }),
  url: text,
  publicAccessToken: text,
  createdAt: Time,
  timeoutAt: time,
  closedAt: time
}).annotations({ identifier: "Token" })

/** One page of tokens, newest first. */
export const TokenPage = Struct({ items: Array(Token), nextCursor: text })

/** The answer to a POST to a token's `url`. With `isRepeat`, an earlier value stands. */
export const Callback = Struct({ id: String, isRepeat: Boolean })

/** A signed access token. */
export const AccessToken = Struct({ publicAccessToken: String, expiresAt: Time })

/** A task, as the last executor to start with it declared it. */
export const Task = Struct({ id: String, queue: String, version: text, machine: text, description: text })

/** A task, with its payload's JSON Schema if it has one. It has neither that nor a `queue` until an executor declares it. */
export const TaskDetails = Struct({ ...Task.fields, queue: text, payloadSchema: jsonSchema })

/** An executor, as it was at its last heartbeat. */
export const Executor = Struct({
  id: String,
  name: text,
  tasks: Array(Struct({ id: String, version: text })),
  machines: Schema.optional(Strings),
  concurrency: Number,
  executing: Number,
  startedAt: Time,
  seenAt: Time
})

const counts = { delayed: Number, queued: Number, executing: Number, waiting: Number }

/** A queue, with how many of its runs have each status. */
export const Queue = Struct({
  name: String,
  isPaused: Boolean,
  concurrencyLimit: number,
  declaredLimit: number,
  isOverridden: Boolean,
  rateLimit: Schema.optional(Struct({ limit: Number, period: Number, per: Literal("queue", "key") })),
  holdSlot: Boolean,
  ...counts
})

/** The limit over the whole storage. With no limit, it has neither field. */
export const GlobalLimit = Struct({ concurrencyLimit: number, burstFactor: number })

const RunOptions = Struct(fields.runOptions)

/** The core types these as what `upsert` takes, though it only ever gives the forms that are JSON. */
const ScheduledRunOptions = RunOptions as unknown as Schema.Schema<
  Schedules.Schedule["options"],
  typeof RunOptions.Encoded
>

/** A schedule. The durations in its `options` are milliseconds. */
export const Schedule = Struct({
  id: String,
  taskId: String,
  cron: String,
  timeZone: String,
  catchUp: fields.CatchUp,
  overlap: fields.Overlap,
  payload: value,
  options: ScheduledRunOptions,
  isPaused: Boolean,
  isDeclared: Boolean,
  nextAt: time,
  lastAt: time,
  lastRunId: text
}).annotations({ identifier: "Schedule" })

/** The state of the whole storage. `activity` has the minutes in which something happened, oldest first. */
export const Overview = Struct({
  now: Time,
  counts: Struct(counts),
  executors: Number,
  globalLimit: Schema.optional(Struct({ concurrencyLimit: Number, burstFactor: number })),
  activity: Array(Struct({
    minute: Time,
    finished: Schema.partial(Schema.Record({ key: fields.FinalStatus, value: Number })),
    queued: Number
  }))
})

/** The storage answers, and has this many live executors. */
export const Health = Struct({ status: Literal("ok"), executors: Number })
