/** Who is calling, as the definition of the API declares it. */
import * as HttpApiMiddleware from "@effect/platform/HttpApiMiddleware"
import * as HttpApiSecurity from "@effect/platform/HttpApiSecurity"
import * as Context from "effect/Context"
import * as Schema from "effect/Schema"
import { Forbidden, Unauthorized } from "../ApiError.ts"

/** What an access token allows, and until when. */
export interface Grant {
  readonly runs?: ReadonlyArray<string> | undefined
  readonly tags?: ReadonlyArray<string> | undefined
  readonly batches?: ReadonlyArray<string> | undefined
  readonly token?: string | undefined
  readonly signals?: ReadonlyArray<{ readonly run: string; readonly name: string }> | undefined
  readonly streams?: ReadonlyArray<{ readonly run: string; readonly name: string }> | undefined
  readonly expiresAt: number
}

/** The operator has the secret key, or is on this machine and calling a server that has none. */
export class Caller extends Context.Tag("perdure/http/Caller")<Caller, "operator" | Grant>() {}

const failure = Schema.Union(Unauthorized, Forbidden)

/** Admits the operator alone. */
export class OperatorOnly extends HttpApiMiddleware.Tag<OperatorOnly>()("perdure/http/OperatorOnly", {
  failure,
  security: { secretKey: HttpApiSecurity.bearer }
}) {}

/** Admits the operator and any valid access token. The handler must check the token's scope. */
export class Scoped extends HttpApiMiddleware.Tag<Scoped>()("perdure/http/Scoped", {
  failure,
  provides: Caller,
  security: { secretKeyOrAccessToken: HttpApiSecurity.bearer }
}) {}
