/** What the engine finds among a fiber's services without having their tags. */
import type * as Context from "effect/Context"
import * as Schedule from "effect/Schedule"

type Services = Context.Context<never>

/** The services whose keys start so, in the order of their keys. */
export const servicesUnder = (services: Services, prefix: string): Array<unknown> =>
  [...services.unsafeMap.keys()].filter((key) => key.startsWith(prefix)).sort()
    .map((key): unknown => services.unsafeMap.get(key))

/** Whatever iteration each is in. */
export const haveSameServices = ({ unsafeMap: a }: Services, { unsafeMap: b }: Services): boolean =>
  a.size === b.size &&
  [...a].every(([key, service]) => b.get(key) === service || key === Schedule.CurrentIterationMetadata.key)

/** Gives nothing outside a retry or a repeat, where the tag itself would give a default. */
export const iterationIn = (services: Services): Schedule.IterationMetadata | undefined =>
  services.unsafeMap.get(Schedule.CurrentIterationMetadata.key) as Schedule.IterationMetadata | undefined
