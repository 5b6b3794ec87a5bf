/** Tells the objects whose own fields are not all their data. */
import * as Redacted from "effect/Redacted"
import { isPlainObject } from "../util/objects.ts"

/** What a class shows of where its instances keep their data. */
interface Traits {
  readonly hasPrivateFields: boolean
  /** Whether it gives data other than by a field: by a getter or `toJSON`. */
  readonly hasViews: boolean
  /** Whether such data may come from a private field. */
  readonly hasPrivateViews: boolean
}

/** Only source shows private fields. The last three forms are how compilers write them for older engines. */
const PRIVATE_FIELD = /\bthis\.#|^\s*#[\w$]+\s*[=;]|__private(Add|Get)|_classPrivateField|\b_\w+\.[gs]et\(this\b/m

const mentionsPrivate = (code: unknown): boolean =>
  typeof code === "function" && PRIVATE_FIELD.test(Function.prototype.toString.call(code))

const known = new WeakMap<object, Traits>()

const traitsOf = (prototype: object | null): Traits => {
  const parent = prototype && Object.getPrototypeOf(prototype) as object | null
  if (!prototype || !parent) return { hasPrivateFields: false, hasViews: false, hasPrivateViews: false }
  if (known.has(prototype)) return known.get(prototype)!
  const inherited = traitsOf(parent)
  const members = Object.getOwnPropertyDescriptors(prototype)
  const getters = Object.values(members).flatMap(({ get }) => get ?? [])
  const hasPrivateFields = inherited.hasPrivateFields ||
    mentionsPrivate(Object.getOwnPropertyDescriptor(prototype, "constructor")?.value)
  const traits = {
    hasPrivateFields,
    hasViews: inherited.hasViews || "toJSON" in members || getters.length > 0,
    hasPrivateViews: inherited.hasPrivateViews || ("toJSON" in members && hasPrivateFields) ||
      getters.some(mentionsPrivate)
  }
  known.set(prototype, traits)
  return traits
}

/** Own fields, and a `_tag` even if the class keeps that on its prototype. */
export const fieldsOf = (value: object): Array<[string, unknown]> => {
  const fields = Object.entries(value)
  const { _tag } = value as { _tag?: unknown }
  return typeof _tag === "string" && !Object.keys(value).includes("_tag") ? [["_tag", _tag], ...fields] : fields
}

/** As `fieldsOf`, with the errors that it wraps. */
export const fieldsOfError = (error: Error): Array<[string, unknown]> => {
  const fields = fieldsOf(error)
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
  const { hasPrivateFields, hasViews, hasPrivateViews } = traitsOf(Object.getPrototypeOf(value) as object)
  const isHidden = fieldsOf(value).length > 0
    ? hasPrivateViews
    : hasPrivateFields || hasViews || Reflect.ownKeys(value).length > 0
  return isHidden ? `a ${value.constructor?.name || "value"} with hidden state` : undefined
}
