/** Tells the objects whose own fields are not all their data. */
import * as Either from "effect/Either"
import * as Redacted from "effect/Redacted"
import { isPlainObject } from "../util/objects.ts"

/** What a class shows of where its instances keep their data. */
interface Traits {
  readonly hasPrivateFields: boolean
  /** Whether it gives data other than by a field: by a getter or `toJSON`. */
  readonly hasViews: boolean
  /** The getters, and `toJSON`, whose data may come from a private field. */
  readonly privateViews: ReadonlyArray<string>
}

/** Only source shows private fields. The last three forms are how compilers write them for older engines. */
const PRIVATE_FIELD = /\bthis\.#|^\s*#[\w$]+\s*[=;]|__private(Add|Get)|_classPrivateField|\b_\w+\.[gs]et\(this\b/m
/** A `WeakMap` is how fields were kept private before there was syntax for it. */
const WEAK_FIELD = /\.get\(this\)/
const METHOD_CALL = /\bthis\.[\w$]+\(/

const sourceOf = (code: unknown): string => typeof code === "function" ? Function.prototype.toString.call(code) : ""

const known = new WeakMap<object, Traits>()

const traitsOf = (prototype: object | null): Traits => {
  const parent = prototype && Object.getPrototypeOf(prototype) as object | null
  if (!prototype || !parent) return { hasPrivateFields: false, hasViews: false, privateViews: [] }
  if (known.has(prototype)) return known.get(prototype)!
  const inherited = traitsOf(parent)
  const hasPrivateFields = inherited.hasPrivateFields ||
    PRIVATE_FIELD.test(sourceOf(Object.getOwnPropertyDescriptor(prototype, "constructor")?.value))
  const views = Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .flatMap(([name, { get, value }]) => get || name === "toJSON" ? { name, source: sourceOf(get ?? value) } : [])
  const privateViews = views.filter(({ source }) =>
    PRIVATE_FIELD.test(source) || WEAK_FIELD.test(source) || (hasPrivateFields && METHOD_CALL.test(source))
  )
  const traits = {
    hasPrivateFields,
    hasViews: inherited.hasViews || views.length > 0,
    privateViews: [...inherited.privateViews, ...privateViews.map(({ name }) => name)]
  }
  known.set(prototype, traits)
  return traits
}

const traitsOfInstance = (value: object): Traits => traitsOf(Object.getPrototypeOf(value) as object | null)

/** Own fields, and a `_tag` even if the class keeps that on its prototype. */
export const fieldsOf = (value: object): Array<[string, unknown]> => {
  const fields = Object.entries(value)
  const { _tag } = value as { _tag?: unknown }
  return typeof _tag === "string" && !Object.keys(value).includes("_tag") ? [["_tag", _tag], ...fields] : fields
}

const NOT_FIELDS = ["name", "message", "stack", "cause", "toJSON"]

/** As `fieldsOf`, with the errors that it wraps, and what its getters show of its private fields. */
export const fieldsOfError = (error: Error): Array<[string, unknown]> => {
  const fields = fieldsOf(error)
  for (const name of traitsOfInstance(error).privateViews) {
    if (NOT_FIELDS.includes(name)) continue
    const shown = Either.try(() => Reflect.get(error, name) as unknown)
    if (Either.isRight(shown)) fields.push([name, shown.right])
  }
  if ("cause" in error && error.cause !== undefined) fields.push(["cause", error.cause])
  if (error instanceof AggregateError) fields.push(["errors", error.errors])
  return fields
}

/** Sockets, streams and requests, through which most of a process can be reached. */
export const isEmitter = (value: object): boolean => typeof (value as { emit?: unknown }).emit === "function"

/** Says what an object is, if storing its fields would lose its data. */
export const hiddenStateOf = (value: object): string | undefined => {
  if (isPlainObject(value)) return undefined
  if (Redacted.isRedacted(value)) return "a Redacted"
  const { hasPrivateFields, hasViews, privateViews } = traitsOfInstance(value)
  const isHidden = fieldsOf(value).length > 0
    ? privateViews.length > 0
    : hasPrivateFields || hasViews || Reflect.ownKeys(value).length > 0
  return isHidden ? `a ${value.constructor?.name || "value"} with hidden state` : undefined
}
