/**
 * The errors of the HTTP API. Each is sent as JSON with a `_tag` and a `message` that names the cause and the cure.
 * Those that the core has too keep its tags and fields.
 *
 * @module
 */
import * as HttpApiSchema from "@effect/platform/HttpApiSchema"
import * as Schema from "effect/Schema"

const message = Schema.String
const status = <A>(status: number, description: string) => HttpApiSchema.annotations<A>({ status, description })

/** 400. The body is not JSON, is nested too deeply, or has the wrong shape. */
export class InvalidRequest extends Schema.TaggedError<InvalidRequest>()(
  "InvalidRequest",
  { message },
  status(400, "The request is malformed")
) {}

/** 400. An option is malformed or out of range. */
export class InvalidOption extends Schema.TaggedError<InvalidOption>()(
  "InvalidOption",
  { option: Schema.String, message },
  status(400, "An option is malformed or out of range")
) {}

/** 401. The credential is missing, wrong or expired. */
export class Unauthorized extends Schema.TaggedError<Unauthorized>()(
  "Unauthorized",
  { reason: Schema.Literal("missing", "invalid", "expired"), message },
  status(401, "The credential is missing, wrong or expired")
) {}

/** 403. The access token does not cover this, or the request comes from a page, host or address that is not served. */
export class Forbidden extends Schema.TaggedError<Forbidden>()(
  "Forbidden",
  { reason: Schema.Literal("scope", "origin", "host", "address"), message },
  status(403, "The caller may not do this")
) {}

/** 404. Nothing of this kind has this id. */
export class NotFound extends Schema.TaggedError<NotFound>()(
  "NotFound",
  {
    kind: Schema.Literal("run", "batch", "token", "queue", "schedule", "step", "task", "route"),
    id: Schema.String,
    message
  },
  status(404, "Nothing of this kind has this id")
) {}

/** 409. The run's status does not allow what was asked. */
export class InvalidRunStatus extends Schema.TaggedError<InvalidRunStatus>()(
  "InvalidRunStatus",
  { runId: Schema.String, status: Schema.String, message },
  status(409, "The run's status does not allow this")
) {}

/** 409. The token already had its outcome, which stands. */
export class TokenClosed extends Schema.TaggedError<TokenClosed>()(
  "TokenClosed",
  { tokenId: Schema.String, status: Schema.Literal("COMPLETED", "FAILED", "TIMED_OUT"), message },
  status(409, "The token already had its outcome")
) {}

/** 413. A body, a value or a batch is over its limit. */
export class TooLarge extends Schema.TaggedError<TooLarge>()(
  "TooLarge",
  { size: Schema.Number, limit: Schema.Number, message },
  status(413, "A body, a value or a batch is over its limit")
) {}

/** 415. The body was not sent as `application/json`, or is compressed. */
export class UnsupportedMediaType extends Schema.TaggedError<UnsupportedMediaType>()(
  "UnsupportedMediaType",
  { message },
  status(415, "The body is not plain application/json")
) {}

/** 422. A payload does not fit its task's schema. */
export class InvalidPayload extends Schema.TaggedError<InvalidPayload>()(
  "InvalidPayload",
  {
    taskId: Schema.String,
    issues: Schema.Array(Schema.Struct({ path: Schema.Array(Schema.Union(Schema.String, Schema.Number)), message })),
    message
  },
  status(422, "The payload does not fit the task's schema")
) {}

/** 422. A value cannot be stored, or does not fit the schema of its token or signal. */
export class InvalidValue extends Schema.TaggedError<InvalidValue>()(
  "InvalidValue",
  { message },
  status(422, "A value cannot be stored, or does not fit its schema")
) {}

/** 429. The run has too many messages that it has not taken, or too many signals. */
export class MailboxFull extends Schema.TaggedError<MailboxFull>()(
  "MailboxFull",
  { runId: Schema.String, limit: Schema.Number, message },
  status(429, "The run's mailbox is full")
) {}

/** 500. A defect, which the server has logged. */
export class InternalError extends Schema.TaggedError<InternalError>()(
  "InternalError",
  { message },
  status(500, "The server has a defect")
) {}

/** 503. The storage could not do what was asked. A write may still have been committed. */
export class StorageError extends Schema.TaggedError<StorageError>()(
  "StorageError",
  { reason: Schema.Literal("conflict", "unavailable", "rejected"), message },
  status(503, "The storage is away, or refused")
) {}

/** Any error of the API. */
export const Any = Schema.Union(
  InvalidRequest,
  InvalidOption,
  Unauthorized,
  Forbidden,
  NotFound,
  InvalidRunStatus,
  TokenClosed,
  TooLarge,
  UnsupportedMediaType,
  InvalidPayload,
  InvalidValue,
  MailboxFull,
  InternalError,
  StorageError
)

/** Any error of the API. */
export type Any = typeof Any.Type
