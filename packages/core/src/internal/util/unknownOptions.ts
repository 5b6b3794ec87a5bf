/**
 * An option that Perdure does not know is ignored, and each is warned of once in a process. `Task.make` and its like
 * have no logger at hand, so a warning waits here for the next effect that has.
 */
import * as Effect from "effect/Effect"
import { InvalidOption } from "../../Errors.ts"
import { isPlainObject } from "./objects.ts"

/** The names of some options. An option that has options of its own has their names in place of `true`. */
export interface Names {
  readonly [name: string]: true | Names
}

/** Every name of `Options`, and no other, so that the compiler keeps a list in step with its type. */
export type NamesOf<Options> = { readonly [Name in keyof Options]-?: true | Names }

/** What Trigger.dev and others call Perdure's options, where the spellings are too far apart to be guessed. */
const OTHER_SPELLINGS: Readonly<Record<string, ReadonlyArray<string>>> = {
  catchError: ["handleError"],
  concurrencyLimit: ["concurrency"],
  cron: ["pattern"],
  cursor: ["after", "before"],
  expiresIn: ["expirationTime"],
  failIfPast: ["throwIfInThePast"],
  from: ["period"],
  holdSlot: ["releaseConcurrency", "releaseConcurrencyOnWaitpoint"],
  id: ["deduplicationKey", "externalId"],
  jitter: ["randomize"],
  maxDelay: ["maxTimeoutInMs"],
  middleware: ["init", "cleanup", "onStartAttempt"],
  minDelay: ["minTimeoutInMs"],
  payload: ["schema", "parameters", "inputSchema"],
  queue: ["concurrencyLimit", "concurrency"],
  retryOptions: ["retry"],
  timeoutMs: ["timeout"],
  retry: ["maxAttempts", "retries", "retryOptions"],
  schedule: ["cron"],
  task: ["taskIdentifier"],
  timeout: ["timeoutMs", "timeoutInMs"]
}

/** Names that come from data could be without end. */
const MAX_WARNINGS = 1000

const seen = new Set<string>()
const unsaid: Array<string> = []

/** How many characters must be put in, taken out or changed. */
const distance = (from: string, to: string): number => {
  let row = Array.from({ length: to.length + 1 }, (_, at) => at)
  for (const character of from) {
    const next = [row[0]! + 1]
    for (let at = 0; at < to.length; at++) {
      next.push(Math.min(next[at]! + 1, row[at + 1]! + 1, row[at]! + Number(character !== to[at])))
    }
    row = next
  }
  return row.at(-1)!
}

const nearest = (name: string, known: ReadonlyArray<string>): string | undefined => {
  const distanceTo = (one: string): number =>
    OTHER_SPELLINGS[one]?.includes(name) ? -1 : distance(name.toLowerCase(), one.toLowerCase())
  return known.toSorted((left, right) => distanceTo(left) - distanceTo(right))[0]
}

/** Notes the options that are not among `names`. `api` is what took them. */
export const noteUnknown = (api: string, names: Names, options: unknown, path = ""): void => {
  if (typeof options !== "object" || options === null || !isPlainObject(options)) return
  for (const [name, value] of Object.entries(options)) {
    const known = Object.hasOwn(names, name) ? names[name] : undefined
    if (known === true || value === undefined) continue
    if (known) noteUnknown(api, known, value, `${path}${name}.`)
    else warn(api, path, name.slice(0, 64), names)
  }
}

/** For where ignoring an option could do harm. */
export const refuseUnknown = (api: string, names: Names, options: object): void => {
  const option = Object.entries(options).find(([name, value]) => value !== undefined && !Object.hasOwn(names, name))
    ?.[0].slice(0, 64)
  if (option === undefined) return
  const message = `${api} has no option \`${option}\`. The nearest that it has is \`${
    nearest(option, Object.keys(names))
  }\`.`
  throw new InvalidOption({ option, message })
}

const warn = (api: string, path: string, name: string, names: Names): void => {
  const fault = `${api} has no option \`${path}${name}\`, and ignores it.`
  if (seen.has(fault) || seen.size >= MAX_WARNINGS) return
  seen.add(fault)
  unsaid.push(`${fault} The nearest that it has is \`${path}${nearest(name, Object.keys(names))}\`.`)
}

/** Logs what has been noted, if anything has, and then runs the effect. */
export const afterWarnings = <A, E, R>(effect: Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  unsaid.length === 0 ? effect : Effect.zipRight(
    Effect.suspend(() => Effect.forEach(unsaid.splice(0), (warning) => Effect.logWarning(warning))),
    effect
  )

/** Warns of the options that are not among `names`, and then runs the effect. */
export const warningOfUnknown = <A, E, R>(
  api: string,
  names: Names,
  options: unknown,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => {
  noteUnknown(api, names, options)
  return afterWarnings(effect)
}
