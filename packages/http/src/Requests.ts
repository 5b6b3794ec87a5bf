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

/** When a DELAYED run is due. */
export const Reschedule = Struct({ delay: When })

/** Settles a run that has diverged: the operation is new, or the record is its own. */
export const Settle = Struct({ as: Literal("new", "own") })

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

/** Signs an access token that reads these runs, tags and batches, or reads and completes this token. */
export const AccessToken = Struct({
  runs: optional(Strings),
  tags: optional(Strings),
  batches: optional(Strings),
  token: text,
  expiresIn: duration
})

const page = { limit: optional(Schema.NumberFromString), cursor: text }

/** An empty list has no form in a query, and would match everything. */
const tag = optional(Schema.Union(String, Strings.pipe(Schema.minItems(1))))

/** A mistyped filter would otherwise list everything. */
const strict = { parseOptions: { onExcessProperty: "error" } } as const

/** The query of a list of runs. `status`, `task` and `tag` may be repeated. */
export const RunQuery = Struct({
  status: optional(Array(fields.RunStatus)),
  task: optional(Strings),
  tag,
  batch: text,
  parent: text,
  queue: text,
  version: text,
  from: time,
  to: time,
  ...page,
  accessToken: text
}).annotations(strict)

/** The query of a list of tokens. `status` and `tag` may be repeated. */
export const TokenQuery = Struct({ status: optional(Array(fields.TokenStatus)), tag, ...page }).annotations(
  strict
)
