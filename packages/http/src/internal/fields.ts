/** The schemas that requests and responses are built from. */
import * as ParseResult from "effect/ParseResult"
import * as Schema from "effect/Schema"
import * as Value from "../Value.ts"

export const Time = Schema.Date.annotations({ jsonSchema: { type: "string", format: "date-time" } })

const AnyJson = Schema.Unknown.annotations({
  identifier: "Value",
  jsonSchema: { description: `Any JSON. A value that JSON lacks is an object with a "$type", such as "Date".` }
}) as Schema.Schema<Value.Json | undefined>

/** A field that is `undefined` is left out, so only one nested in a value needs a form. */
export const StoredValue: Schema.Schema<unknown, Value.Json | undefined> = Schema.transformOrFail(
  AnyJson,
  Schema.Unknown,
  {
    encode: (value) => ParseResult.succeed(value === undefined ? undefined : Value.encode(value)),
    decode: (json, _, ast) =>
      ParseResult.try({
        try: () => Value.decode(json),
        catch: (error) => new ParseResult.Type(ast, json, (error as Error).message)
      })
  }
)

export const value = Schema.optional(StoredValue)
export const text = Schema.optional(Schema.String)
export const number = Schema.optional(Schema.Number)
export const time = Schema.optional(Time)
export const Strings = Schema.Array(Schema.String)

/** It is checked and passed on whole, since copying it key by key would lose one named `__proto__`. */
export const Metadata = Schema.declare(
  (input): input is Value.JsonObject => typeof input === "object" && input !== null && !Array.isArray(input),
  { identifier: "Metadata", description: "a JSON object", jsonSchema: { type: "object" } }
)

export const RunStatus = Schema.Literal(
  "PENDING_VERSION",
  "DELAYED",
  "QUEUED",
  "DEQUEUED",
  "EXECUTING",
  "WAITING",
  "COMPLETED",
  "CANCELED",
  "FAILED",
  "TIMED_OUT",
  "CRASHED",
  "SYSTEM_FAILURE",
  "EXPIRED"
)

export const FinalStatus = RunStatus.pipe(
  Schema.pickLiteral("COMPLETED", "CANCELED", "FAILED", "TIMED_OUT", "CRASHED", "SYSTEM_FAILURE", "EXPIRED")
)

export const TokenStatus = Schema.Literal("WAITING", "COMPLETED", "FAILED", "TIMED_OUT")
export const CatchUp = Schema.Literal("none", "latest", "all")
export const Overlap = Schema.Literal("allow", "skip", "replace")

/** The router decodes a parameter, but Effect's client puts it into the path as it is. */
export const Segment = Schema.transform(Schema.String, Schema.String, {
  decode: (decoded) => decoded,
  encode: (name) => encodeURIComponent(name)
})

export const Duration = Schema.Union(
  Schema.String,
  Schema.Number,
  Schema.partial(Schema.Record({
    key: Schema.Literal("years", "months", "weeks", "days", "hours", "minutes", "seconds", "milliseconds"),
    value: Schema.Number
  }))
).annotations({ identifier: "Duration", description: `milliseconds, "10m", "3 days" or { "days": 3 }` })

export const duration = Schema.optional(Duration)

/** The options that a trigger and a schedule both give a run. */
export const runOptions = {
  queue: text,
  concurrencyKey: text,
  priority: duration,
  ttl: duration,
  machine: text,
  tags: Schema.optional(Strings),
  retry: Schema.optional(Schema.Struct({
    maxAttempts: Schema.Number,
    factor: number,
    minDelay: duration,
    maxDelay: duration,
    jitter: Schema.optional(Schema.Boolean)
  })),
  maxDuration: duration,
  timeout: duration,
  singleton: Schema.optional(
    Schema.Struct({ key: Schema.String, mode: Schema.optional(Schema.Literal("skip", "replace")) })
  )
}
