/** Reading tokens. */
import * as Arr from "effect/Array"
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import type { NotFound } from "../../Errors.ts"
import type { Operation, TokenQuery } from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import type { Page, PageOptions } from "../../types/Runs.ts"
import type * as Token from "../../types/Token.ts"
import type { Engine } from "../engine/engine.ts"
import { isInline } from "../state/outcome.ts"
import { TOKEN_STATUSES, type TokenState } from "../state/token.ts"
import { isOverdue } from "../transitions/tokens.ts"
import * as check from "../util/check.ts"
import { checked, notFound } from "../util/refusal.ts"
import { cursorOf, findTagged, limitOf, type ListError, pageOf, tagsIn } from "./listing.ts"
import { checkedId, type Reference } from "./results.ts"
import { dateOf, shown } from "./view.ts"

export class TokenLinks extends Context.Tag("perdure/Token/Links")<TokenLinks, Token.LinkMaker>() {}

export const getToken = (engine: Engine, reference: Reference): Effect.Effect<TokenState, NotFound | StorageError> =>
  Effect.gen(function*() {
    const id = yield* checkedId("token", reference)
    const [token] = (yield* engine.reader.get({ tokens: [id] })).tokens
    return token ? token as TokenState : yield* notFound("token", id)
  })

export const linkMakerOf = (engine: Engine): Token.LinkMaker | undefined =>
  Option.getOrUndefined(Context.getOption(engine.context, TokenLinks))

export const linksOf = (engine: Engine, { id, secret, createdAt, timeoutAt }: TokenState): Effect.Effect<Token.Links> =>
  linkMakerOf(engine)?.({ id, secret, createdAt: new Date(createdAt), timeoutAt: dateOf(timeoutAt) }) ??
    Effect.succeed({})

/** A token whose time has passed is TIMED_OUT, though no executor may have been there to store that. */
export const viewOfToken = (engine: Engine, token: TokenState, whole: boolean): Operation<Token.TokenInfo> =>
  Effect.gen(function*() {
    const { id, outcome, runId } = token
    const isShown = outcome && (whole || isInline(outcome.value))
    const result = isShown ? yield* shown(engine, outcome, {}, `the value of token ${id}`) : undefined
    const hasLapsed = isOverdue(token, engine.now())
    return {
      id,
      ...yield* linksOf(engine, token),
      status: hasLapsed ? "TIMED_OUT" : token.status,
      value: outcome?.type === "success" ? result : undefined,
      error: outcome?.type === "success" ? undefined : result,
      tags: token.tags ?? [],
      runId,
      schema: token.schema,
      validates: token.validates === true,
      createdAt: new Date(token.createdAt),
      timeoutAt: dateOf(token.timeoutAt),
      closedAt: dateOf(hasLapsed ? token.timeoutAt : token.finishedAt)
    }
  })

export const pageOfTokens = (
  engine: Engine,
  options: Token.Filter & PageOptions
): Effect.Effect<Page<Token.TokenInfo>, ListError> =>
  Effect.gen(function*() {
    const statuses = yield* checked(() =>
      check.optional(
        options.status,
        (given) => Arr.ensure(given).map((one) => check.oneOf("status", one, TOKEN_STATUSES))
      )
    )
    const query = yield* checked((): TokenQuery => ({
      order: "descending",
      limit: limitOf(options) + 1,
      before: cursorOf("tok", options),
      statuses: statuses && Arr.dedupe(statuses.includes("TIMED_OUT") ? [...statuses, "WAITING"] : statuses)
    }))
    const tags = yield* checked(() => tagsIn(options))
    return yield* pageOf(
      query,
      (query) => findTagged(query, tags, engine.reader.findTokens),
      (rows) =>
        Effect.map(
          Effect.forEach(rows as ReadonlyArray<TokenState>, (token) => viewOfToken(engine, token, false)),
          (tokens) => tokens.filter(({ status }) => statuses?.includes(status) ?? true)
        )
    )
  })
