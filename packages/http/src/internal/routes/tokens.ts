/** Reading and completing tokens. */
import * as HttpApiBuilder from "@effect/platform/HttpApiBuilder"
import * as Effect from "effect/Effect"
import { Token } from "perdure"
import { Api } from "../../Api.ts"
import { NotFound } from "../../ApiError.ts"
import * as Requests from "../../Requests.ts"
import { permit, withoutStacks } from "../access.ts"
import { Caller } from "../authentication.ts"
import { anyJson, bodyOf } from "../body.ts"

const permitted = (id: string) => permit("this token", ({ token }) => token === id)

/** With the links, the holder of an access token could go on past its expiry. */
const shown = (id: string) =>
  Effect.zipWith(Token.retrieve(id), Caller, (token, caller) =>
    caller === "operator"
      ? token
      : { ...token, error: withoutStacks(token.error), url: undefined, publicAccessToken: undefined })

/** Senders of webhooks repeat a request until it succeeds, so a repeat succeeds. */
const callback = ({ id, secret }: { readonly id: string; readonly secret: string }) =>
  Effect.gen(function*() {
    // A wrong secret gets the same answer as a wrong id, so that it confirms nothing.
    if (!(yield* Effect.catchTag(Token.hasSecret(id, secret), "NotFound", () => Effect.succeed(false)))) {
      const message = "No token has this url. Check that it is whole. Retention may have deleted the token."
      return yield* new NotFound({ kind: "token", id, message })
    }
    return yield* Token.complete(id, yield* anyJson).pipe(
      Effect.as({ id, isRepeat: false }),
      Effect.catchTag(
        "TokenClosed",
        (error) => error.status === "COMPLETED" ? Effect.succeed({ id, isRepeat: true }) : Effect.fail(error)
      )
    )
  })

export const tokens = HttpApiBuilder.group(Api, "tokens", (handlers) =>
  handlers
    .handle("list", ({ urlParams }) => Token.page(urlParams))
    .handleRaw(
      "create",
      () => bodyOf(Requests.CreateToken).pipe(Effect.flatMap(Token.create), Effect.flatMap(Token.retrieve))
    )
    .handle("retrieve", ({ path }) => Effect.zipRight(permitted(path.id), shown(path.id)))
    .handleRaw("complete", ({ path }) =>
      Effect.gen(function*() {
        yield* permitted(path.id)
        yield* Token.complete(path.id, (yield* bodyOf(Requests.CompleteToken)).value)
        return yield* shown(path.id)
      }))
    .handleRaw("fail", ({ path }) =>
      Effect.gen(function*() {
        yield* Token.fail(path.id, (yield* bodyOf(Requests.FailToken)).error)
        return yield* Token.retrieve(path.id)
      }))
    .handleRaw("callback", ({ path }) => callback(path)))
