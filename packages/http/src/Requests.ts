/**
 * What the HTTP API takes. These schemas check shapes, and the core checks ranges. An unknown field is refused.
 *
 * @module
 */
import * as Schema from "effect/Schema"
import * as fields from "./internal/fields.ts"
import { Duration, duration, number, runOptions, Strings, text, time, value } from "./internal/fields.ts"

const { Array, Literal, Number, optional, String, Struct } = Schema

const Instant = Schema.compose(String.pipe(Schema.pattern(/^\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)$/)), fields.Time)

const When = Schema.Union(Instant, Duration).annotations({ description: "a duration, or an ISO 8601 time with a zone" })

const idempotency = { idempotencyKey: text, idempotencyKeyTTL: duration }

/** The options of a trigger. */
export const TriggerOptions = Struct({
  ...idempotency,
  ...runOptions,
  delay: optional(When),
  debounce: optional(
    Struct({ key: String, delay: Duration, mode: optional(Literal("leading", "trailing")), maxDelay: duration })
  ),
  metadata: optional(fields.Metadata)
}).annotations({ identifier: "TriggerOptions" })

/** One trigger. For a replay, leaving out `payload` keeps the first run's. */
export const Trigger = Struct({ payload: value, options: optional(TriggerOptions) })

/** Triggers of one task, of which all are stored or none. */
export const Batch = Struct({ items: Array(Trigger) })

/** Continues a run from the step named `from`, or from the operation that failed. */
export const Continue = Struct({ from: text, options: optional(TriggerOptions) })

/** When a DELAYED run is due. A delay of 0 also ends a step's backoff. */
export const Reschedule = Struct({ delay: When })

/** Settles a run that has diverged: the operation is new, or the record is its own. */
export const Settle = Struct({ as: Literal("new", "own") })

/** A message for a run. */
export const Send = Struct({ value, ...idempotency })

/** A message for the live run of `options.singleton`, which is started with `payload` if there is none. */
export const SendWithStart = Struct({
  ...Send.fields,
  payload: value,
  options: Struct({ ...TriggerOptions.fields, singleton: runOptions.singleton.from })
})

/** Makes a token. */
export const CreateToken = Struct({ ...idempotency, timeout: optional(When), tags: optional(Strings) })

/** Completes a token. */
export const CompleteToken = Struct({ value })

/** Fails a token. */
export const FailToken = Struct({ error: value })

/** Overrides a queue's concurrency limit. */
export const Limit = Struct({ concurrencyLimit: Number })

/** Sets the limit over the whole storage. */
export const GlobalLimit = Struct({ concurrencyLimit: Number, burstFactor: number })

/** Creates a schedule, or replaces its settings. */
export const Schedule = Struct({
  taskId: String,
  cron: String,
  timeZone: text,
  catchUp: optional(fields.CatchUp),
  overlap: optional(fields.Overlap),
  payload: value,
  options: optional(Struct(runOptions))
})

/** Changes the settings of a schedule that it names, and keeps the rest. */
export const ScheduleChanges = Struct({ ...Schedule.omit("taskId").fields, cron: text })

const channels = optional(Array(Struct({ run: String, name: String })))

/** Signs an access token that reads these runs, tags, batches and streams, sends these signals, or completes this token. */
export const AccessToken = Struct({
  runs: optional(Strings),
  tags: optional(Strings),
  batches: optional(Strings),
  token: text,
  signals: channels,
  streams: channels,
  expiresIn: duration
})

const page = { limit: optional(Schema.NumberFromString), cursor: text }

/** An empty list has no form in a query, and would match everything. */
const tag = optional(Schema.Union(String, Strings.pipe(Schema.minItems(1))))

/** A mistyped filter would otherwise list everything. */
const strict = { parseOptions: { onExcessProperty: "error" } } as const

const conditions = {
  status: optional(Array(fields.RunStatus)),
  task: optional(Strings),
  tag,
  batch: text,
  parent: text,
  queue: text,
  version: text,
  from: time,
  to: time,
  search: text,
  error: text
}

const inQuery = {
  ...conditions,
  ids: optional(Strings.pipe(Schema.minItems(1))),
  isRepaired: optional(Schema.BooleanFromString)
}

/** The query of a list of runs. `status`, `task`, `tag` and `ids` may be repeated. */
export const RunQuery = Struct({ ...inQuery, ...page, accessToken: text }).annotations(strict)

/** The query of a count of runs, or of their failures. It stops at the newest `upTo` that match. */
export const ScanQuery = Struct({ ...inQuery, upTo: optional(Schema.NumberFromString) }).annotations(strict)

/** The filter of a list of runs, in a body. `{}` matches every run. */
export const Filter = Struct({
  ...conditions,
  status: optional(Schema.Union(fields.RunStatus, Array(fields.RunStatus))),
  task: optional(Schema.Union(String, Strings)),
  ids: optional(Strings),
  isRepaired: optional(Schema.Boolean)
}).annotations({ identifier: "Filter", ...strict })

/** Cancels, replays or continues all the runs that match. `rate` is in runs a second. */
export const Repair = Struct({
  filter: Filter,
  dryRun: optional(Schema.Boolean),
  rate: optional(Number.pipe(Schema.positive()))
}).annotations(strict)

/** The query of a list of untaken messages. `limit` is up to 100, which is the default. */
export const MessageQuery = Struct({
  signal: text,
  offset: optional(Schema.NumberFromString.pipe(Schema.int(), Schema.nonNegative())),
  limit: optional(Schema.NumberFromString.pipe(Schema.int(), Schema.between(1, 100)))
}).annotations(strict)

/** The query of a stream. The header `Last-Event-ID` overrides `after`. */
export const StreamQuery = Struct({ after: text, accessToken: text }).annotations(strict)

/** The query of a list of tokens. `status` and `tag` may be repeated. */
export const TokenQuery = Struct({ status: optional(Array(fields.TokenStatus)), tag, ...page }).annotations(
  strict
)
