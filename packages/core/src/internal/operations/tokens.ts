/** Making, closing and waiting for tokens. Inside a run each is a durable operation. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type InvalidOption, InvalidValue, TokenFailed } from "../../Errors.ts"
import type { StorageError } from "../../StorageError.ts"
import type { Client } from "../../types/Client.ts"
import type { WaitOptions } from "../../types/Task.ts"
import type * as Token from "../../types/Token.ts"
import { idempotencyOf, timeOf } from "../commands/options.ts"
import type { Engine } from "../engine/engine.ts"
import { checkedId, idOf, type Reference } from "../queries/results.ts"
import { getToken, linkMakerOf, linksOf } from "../queries/tokens.ts"
import { branchOf, currentScope, durably } from "../replay/execution/branch.ts"
import { withFiber } from "../runtime/fiber.ts"
import type { Outcome } from "../state/outcome.ts"
import type { JsonSchema } from "../state/records.ts"
import { recordToken, recordWait } from "../transitions/journal.ts"
import { closeToken, createToken, type NewToken } from "../transitions/tokens.ts"
import * as check from "../util/check.ts"
import { makeId, randomText } from "../util/id.ts"
import { checked, invalidOption, messageOf } from "../util/refusal.ts"
import { fingerprint } from "../util/text.ts"
import { type AnyExit, decodeExit, encodeExit } from "../values/exit.ts"
import { jsonSchemaOf, refusalOf } from "../values/jsonSchema.ts"
import { type Codec, optionalCodec } from "../values/schema.ts"
import { call, deliver, unlessOnceTaken } from "./calls.ts"
import { runStep } from "./step.ts"
import { recordAfter } from "./tries.ts"
import { withCaller } from "./triggers.ts"

/** A handle is plain data, so that it can be logged or stored. Its schema is kept beside it. */
const schemas = new WeakMap<object, Codec>()

const codecOf = (token: Reference): Codec | undefined => typeof token === "object" ? schemas.get(token) : undefined

const handleOf = (id: string, links: Token.Links, codec: Codec | undefined): Token.Token => {
  const handle = { id, ...links }
  if (codec) schemas.set(handle, codec)
  return handle
}

const newToken = (
  engine: Engine,
  options: Token.CreateOptions<unknown>,
  runId: string | undefined,
  turn: string | undefined
): NewToken => {
  const createdAt = engine.now()
  const schema = jsonSchemaOf(options.schema)
  const validates = check.flag("validate", options.validate)
  if (validates && !schema) {
    throw invalidOption("validate", "left out, unless there is a `schema` that 64 KB of JSON Schema can express", true)
  }
  return {
    id: makeId("tok", createdAt),
    secret: randomText(32),
    createdAt,
    timeoutAt: check.optional(options.timeout, (timeout) => timeOf("timeout", timeout, createdAt)),
    tags: check.optional(options.tags, check.tags),
    runId,
    schema,
    validates,
    turn,
    idempotency: idempotencyOf("token", "", runId, options)
  }
}

export const create = (
  options: Token.CreateOptions<unknown>
): Effect.Effect<Token.Token, InvalidOption | StorageError, Client> =>
  withCaller((engine, branch) =>
    Effect.gen(function*() {
      const codec = yield* checked(() => optionalCodec("schema", options.schema))
      const turn = yield* withFiber<string | undefined>((fiber) =>
        Effect.succeed(branch && currentScope.of(fiber)?.turn)
      )
      const token = yield* checked(() => newToken(engine, options, branch?.execution.context.runId, turn))
      if (!branch || branch.enclosure) {
        const stored = yield* engine.commit(createToken(token))
        return handleOf(stored.id, yield* linksOf(engine, stored), codec)
      }
      return yield* durably("Token.create", () =>
        call(branch, {
          kind: "token",
          name: "",
          print: fingerprint(JSON.stringify([options.idempotencyKey, token.tags])),
          make: Effect.succeed((fence, identity) => recordToken(fence, identity, token))
        }, (answer) => {
          const id = answer.call.targets![0]!
          if (!linkMakerOf(engine)) return Effect.succeed(handleOf(id, {}, codec))
          return branch.execution.reliably(getToken(engine, id)).pipe(
            Effect.flatMap((stored) => linksOf(engine, stored)),
            Effect.orElseSucceed(() => ({})),
            Effect.map((links) => handleOf(id, links, codec))
          )
        }))
    })
  )

/** In a run this is a step, since a replay that closed the token again would be told that it came too late. */
export const close = (token: Reference, exit: AnyExit): Effect.Effect<void, Token.CloseError, Client> =>
  withCaller((engine, branch) => {
    const closing = Effect.gen(function*() {
      const id = yield* checkedId("token", token)
      const subject = (): string => `the value of token ${id}`
      const outcome = yield* encodeExit(engine.values, exit, { success: codecOf(token) }, subject)
      // A value that the token's own schema has encoded needs no second look.
      const check = (schema: JsonSchema): InvalidValue | undefined =>
        Exit.isSuccess(exit) && outcome.form !== "schema" ? refusalOf(schema, exit.value, subject) : undefined
      const by = yield* withFiber<string | undefined>((fiber) => Effect.succeed(branchOf(fiber)?.enclosure?.step?.key))
      // Whatever is given to `fail` reaches the waiter inside a TokenFailed, even one of Perdure's own errors.
      yield* engine.commit(
        closeToken(id, outcome.form === "perdure" ? { ...outcome, form: undefined } : outcome, by, check)
      )
    })
    if (!branch || branch.enclosure) return closing
    const effect = branch.execution.reliably(closing)
    const spec = {
      name: `close ${idOf(token)}`,
      effect,
      codecs: {},
      retry: undefined,
      timeout: undefined,
      record: recordAfter
    }
    return durably("Closing a token", (branch, fiber) => runStep(branch, spec, fiber)) as Effect.Effect<
      void,
      Token.CloseError
    >
  })

/** The value of a token that has been closed, or why there is none. */
const exitOf = (
  engine: Engine,
  id: string,
  outcome: Outcome,
  codec: Codec | undefined
): Effect.Effect<AnyExit, StorageError> =>
  decodeExit(engine.values, outcome, { success: codec }, () => `the value of token ${id}`).pipe(
    Effect.map((exit) =>
      outcome.form === "perdure" ?
        exit :
        Exit.mapError(
          exit,
          (error) =>
            new TokenFailed({ tokenId: id, error, message: `Token ${id} was failed with: ${messageOf(error)}` })
        )
    ),
    Effect.catchTag("InvalidValue", (error) => Effect.exit(error))
  )

export const waitFor = (
  token: Reference,
  options: WaitOptions & { readonly schema?: unknown }
): Effect.Effect<unknown, unknown> =>
  durably("Wait.forToken", (branch) =>
    Effect.gen(function*() {
      const { execution } = branch
      const id = yield* checkedId("token", token)
      const codec = optionalCodec("schema", options.schema) ?? codecOf(token)
      return yield* call(branch, {
        kind: "signal",
        name: id,
        print: "",
        holdSlot: options.holdSlot,
        info: () => ({ type: "token", tokenId: id }),
        make: Effect.succeed((fence, identity) => recordWait(fence, identity, { targets: [id] }))
      }, (answer) =>
        Effect.flatMap(
          Effect.flatMap(
            execution.reliably(exitOf(execution.engine, id, answer.resultOf(id).outcome!, codec)),
            (exit) => unlessOnceTaken(branch, answer, answer.resultOf(id), exit)
          ),
          (exit) => deliver(branch, [answer.operation.key], exit, true)
        ))
    }))
