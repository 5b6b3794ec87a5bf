/** Hooks and middleware that come as Layers. There can be any number, so each is a service with a key of its own. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import { globalValue } from "effect/GlobalValue"
import { servicesUnder } from "../runtime/services.ts"

type Kind = "hooks" | "middleware"

/** Every loaded copy of Perdure counts together, or two Layers would get one key. */
const made = globalValue("perdure/extensions", () => ({ count: 0 }))

export const extensionTag = (kind: Kind): Context.Tag<never, unknown> =>
  Context.GenericTag<never, unknown>(`perdure/${kind}/${String(made.count++).padStart(9, "0")}`)

/** In the order in which their Layers were made. */
export const extensionsIn = <A>(context: Context.Context<never>, kind: Kind): Array<A> =>
  servicesUnder(context, `perdure/${kind}/`) as Array<A>

/** Gives a function the services that its Layer was built with, behind those that the run has. */
export const withFallback =
  <I>(use: (input: I) => Effect.Effect<unknown, unknown, unknown>, services: Context.Context<never>) =>
  (input: I): Effect.Effect<unknown, unknown> =>
    Effect.mapInputContext(
      use(input),
      (own: Context.Context<never>) => Context.merge(services, own) as Context.Context<unknown>
    )
