/** Checks a server's options. */
import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Redacted from "effect/Redacted"
import { InvalidOption, type Task } from "perdure"

/** A secret key that has been checked, or none. */
export type Key = Redacted.Redacted<string> | undefined

/** What every request is served by. `closing` ends when the server begins to shut down. */
export class Settings extends Context.Tag("perdure/http/Settings")<Settings, {
  readonly key: Key
  readonly publicUrl: URL | undefined
  readonly cors: ReadonlyArray<string>
  readonly maxBodySize: number
  readonly tasks: ReadonlyArray<Task.Any>
  readonly closing: Effect.Effect<void>
}>() {}

type Checked<A> = Effect.Effect<A, InvalidOption>

export const refuse = (option: string, expected: string): Checked<never> =>
  Effect.fail(new InvalidOption({ option, message: `${option} must be ${expected}.` }))

/** An empty key is refused like a short one, since it usually comes from a variable that was never set. */
export const secretKeyOf = (given: string | Key): Checked<Key> => {
  if (given === undefined) return Effect.succeed(undefined)
  const key: unknown = Redacted.isRedacted(given) ? Redacted.value(given) : given
  return typeof key === "string" && /^[!-~]{16,}$/.test(key)
    ? Effect.succeed(Redacted.make(key))
    : refuse("secretKey", "at least 16 printable ASCII characters with no spaces, as from `openssl rand -hex 32`")
}

const webAddress = (text: string): URL | undefined => {
  const url = URL.canParse(text) ? new URL(text) : undefined
  return url && /^https?:$/.test(url.protocol) && url.href === url.origin + url.pathname ? url : undefined
}

export const publicUrlOf = (given: string | undefined): Checked<URL | undefined> =>
  given === undefined || webAddress(given)
    ? Effect.succeed(given === undefined ? undefined : new URL(given))
    : refuse("publicUrl", `an http or https address with no query or password, such as "https://example.com/perdure"`)

export const corsOf = (origins: ReadonlyArray<string>, key: Key): Checked<ReadonlyArray<string>> => {
  const expected = `a list of origins, such as ["https://app.example.com"]`
  if (!Array.isArray(origins)) return refuse("cors", expected)
  return Effect.forEach(origins, (origin) => {
    if (origin === "*") return key ? Effect.succeed(origin) : refuse("cors", `${expected}. "*" needs a secretKey`)
    const url = webAddress(origin)
    return url?.pathname === "/" ? Effect.succeed(url.origin) : refuse("cors", expected)
  })
}

export const prefixOf = (given: string): Checked<string> =>
  /^(\/[\w~-][\w.~-]*)*\/?$/.test(given)
    ? Effect.succeed(given.replace(/\/$/, ""))
    : refuse("prefix", `a path such as "/perdure"`)

export const integerOf = (option: string, given: number, min: number, max: number): Checked<number> =>
  Number.isInteger(given) && given >= min && given <= max
    ? Effect.succeed(given)
    : refuse(option, `a whole number from ${min} to ${max}, but is ${String(given)}`)
