/** Who is calling, and whether an access token covers what they ask for. */
import * as HttpServerRequest from "@effect/platform/HttpServerRequest"
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Redacted from "effect/Redacted"
import { Batch, type Client, type NotFound, Runs, type StorageError } from "perdure"
import { Forbidden, Unauthorized } from "../ApiError.ts"
import * as Value from "../Value.ts"
import { Caller, type Grant, OperatorOnly, Scoped } from "./authentication.ts"
import { type Key, Settings } from "./settings.ts"
import { isAccessToken, isSameSecret, read } from "./signing.ts"

const outOfScope = (what: string): Forbidden =>
  new Forbidden({ reason: "scope", message: `The access token does not cover ${what}.` })

/** Addresses end up in logs, so the query may hold an access token, which `EventSource` needs, but never the key. */
const identify = (key: Key) =>
  Effect.gen(function*() {
    const { headers } = yield* HttpServerRequest.HttpServerRequest
    const { accessToken } = yield* HttpServerRequest.ParsedSearchParams
    const bearer = /^bearer +(.+)$/i.exec(headers.authorization ?? "")?.[1]
    if (key && bearer !== undefined && isSameSecret(bearer, Redacted.value(key))) return "operator" as const
    const token = bearer !== undefined && isAccessToken(bearer) ? bearer : accessToken
    if (token !== undefined) return yield* read(key, String(token), yield* Clock.currentTimeMillis)
    if (!key) return "operator" as const
    return yield* bearer === undefined
      ? new Unauthorized({ reason: "missing", message: "Send the secret key as `Authorization: Bearer <key>`." })
      : new Unauthorized({ reason: "invalid", message: "That is not this server's secret key." })
  })

export const layerAuthentication: Layer.Layer<OperatorOnly | Scoped, never, Settings> = Layer.unwrapEffect(
  Effect.map(Settings, ({ key }) => {
    const caller = identify(key)
    const operator = Effect.flatMap(
      caller,
      (caller) => caller === "operator" ? Effect.void : outOfScope("this route, which needs the secret key")
    )
    return Layer.merge(
      Layer.succeed(OperatorOnly, { secretKey: () => operator }),
      Layer.succeed(Scoped, { secretKeyOrAccessToken: () => caller })
    )
  })
)

/** Fails unless the caller is the operator or has a grant that `covers` what is named. */
export const permit = (
  what: string,
  covers: (grant: Grant) => boolean | undefined
): Effect.Effect<void, Forbidden, Caller> =>
  Effect.flatMap(Caller, (caller) => caller === "operator" || covers(caller) ? Effect.void : outOfScope(what))

/** Fails unless the caller is the operator or has a grant that names this very signal or stream. */
export const permitChannel = (
  kind: "signal" | "stream",
  { id, name }: { readonly id: string; readonly name: string }
): Effect.Effect<void, Forbidden, Caller> =>
  permit(`this ${kind}`, (grant) => grant[`${kind}s`]?.some((one) => one.run === id && one.name === name))

/** Reads a run. One that an access token does not cover is refused alike whether or not it exists. */
export const permittedRun = (
  id: string
): Effect.Effect<Runs.Run, Forbidden | NotFound | StorageError, Caller | Client.Client> =>
  Effect.gen(function*() {
    const caller = yield* Caller
    if (caller === "operator" || caller.runs?.includes(id)) return yield* Runs.retrieve(id)
    const { batches = [], tags = [] } = caller
    const run = yield* Effect.catchTag(Runs.retrieve(id), "NotFound", () => outOfScope("this run"))
    if (run.tags.some((tag) => tags.includes(tag)) || batches.some((batch) => batch === run.batchId)) return run
    // An item that was a repeat belongs to a batch without having its id.
    const isItem = yield* Effect.exists(batches, (batch) =>
      Batch.retrieve(batch).pipe(
        Effect.map(({ runIds }) => runIds.includes(id)),
        Effect.catchTag("NotFound", () => Effect.succeed(false))
      ))
    return isItem ? run : yield* outOfScope("this run")
  })

/** Stacks show the server's files, which are not for the public. */
export const withoutStacks = (error: unknown): unknown => Value.decode(Value.encode(error, { stacks: false }))

/** A run as this caller may see it. */
export const shownTo = (caller: Caller["Type"]) => (run: Runs.Run): Runs.Run =>
  caller === "operator" ? run : {
    ...run,
    // These quote the journal, which is the operator's alone.
    divergence: run.divergence && { ...run.divergence, message: "The run's code no longer fits its journal." },
    doubts: [],
    stepsInFlight: [],
    executorId: undefined,
    error: withoutStacks(run.error),
    attempts: run.attempts.map((attempt) => ({ ...attempt, error: withoutStacks(attempt.error) }))
  }
