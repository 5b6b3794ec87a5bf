/** Readies an error for the storage, whatever the serializer: without its credentials, and if need be cut down. */
import * as Inspectable from "effect/Inspectable"
import { isLogin, isSecretHeader, MASK, maskText } from "./credentials.ts"
import { fieldsOf, fieldsOfError, hiddenStateOf, isEmitter } from "./hidden.ts"

const MAX_DEPTH = 500
/** A collection keeps one item for each this many characters that a string keeps. */
const ITEM_SIZE = 16

/** Where a value is: under which name, and whether within something that is named for headers. */
interface Place {
  readonly name: unknown
  /** The name of what holds it. */
  readonly owner?: unknown
  readonly isAmongHeaders: boolean
}

type Entry = readonly [name: unknown, value: unknown]

/** The entries of an object, and how to make another like it from some of them. */
interface Parts {
  readonly entries: ReadonlyArray<Entry>
  readonly rebuild: (entries: ReadonlyArray<Entry>) => object
}

const valuesOf = (entries: ReadonlyArray<Entry>): Array<unknown> => entries.map(([, value]) => value)

const withFields = (like: object, entries: ReadonlyArray<Entry>): object => {
  const copy = Object.create(Object.getPrototypeOf(like) as object | null) as object
  for (const [name, value] of entries) {
    const enumerable = name === "_tag" || !(name as string in like) ||
      Object.prototype.propertyIsEnumerable.call(like, name as string)
    Object.defineProperty(copy, name as string, { value, enumerable, writable: true, configurable: true })
  }
  return copy
}

/** `undefined` for what the serializer does not look into. */
const partsOf = (value: object, { name }: Place): Parts | undefined => {
  if (Array.isArray(value)) {
    // An item is named by the one before it, as in a list of raw headers, unless the list is one header's values.
    const isValues = isSecretHeader(name, "", true)
    return { entries: Array.from(value, (item, at) => [isValues ? name : value[at - 1], item]), rebuild: valuesOf }
  }
  if (value instanceof Map) return { entries: [...value], rebuild: (entries) => new Map(entries) }
  if (value instanceof Set) return { entries: [...value.entries()], rebuild: (entries) => new Set(valuesOf(entries)) }
  const rebuild: Parts["rebuild"] = (entries) => withFields(value, entries)
  if (value instanceof Error) {
    const { name, message, stack } = value
    return { entries: [...Object.entries({ name, message, stack }), ...fieldsOfError(value)], rebuild }
  }
  const isData = Object.prototype.toString.call(value) === "[object Object]"
  return isData && !isEmitter(value) && !Inspectable.isRedactable(value)
    ? { entries: fieldsOf(value), rebuild }
    : undefined
}

class Scrubber {
  hasChanged = false
  private readonly ancestors = new Set<object>()

  constructor(private readonly limit: number) {}

  scrub(value: unknown, place: Place): unknown {
    if (typeof value === "string") {
      const { isAmongHeaders, name, owner } = place
      const text = isSecretHeader(name, value, isAmongHeaders) || isLogin(name, value, owner) ? MASK : maskText(value)
      const excess = text.length - this.limit
      return this.replace(value, excess > 0 ? `${text.slice(0, this.limit)}… (${excess} more characters)` : text)
    }
    if (typeof value !== "object" || value === null) return value
    if (value instanceof Uint8Array) {
      return value.length > this.limit ? this.replace(value, `[${value.length} bytes]`) : value
    }
    // A copy must not lead back to the original, which still has its credentials.
    if (this.ancestors.has(value)) return "[a cycle]"
    if (this.ancestors.size > MAX_DEPTH) return this.replace(value, `[nesting of more than ${MAX_DEPTH} levels]`)
    const parts = partsOf(value, place)
    if (!parts) return value
    const hidden = [Array, Map, Set, Error].some((type) => value instanceof type) ? undefined : hiddenStateOf(value)
    if (!hidden) return this.within(value, parts, place)
    // An error cannot be refused, so it keeps what is in view, and above all its tag.
    if (parts.entries.length === 0) return this.replace(value, `[${hidden}]`)
    return this.replace(value, Object.fromEntries(fieldsOf(this.within(value, parts, place))))
  }

  private within(value: object, { entries, rebuild }: Parts, place: Place): object {
    const isAmongHeaders = place.isAmongHeaders ||
      (typeof place.name === "string" && /headers?(list|map)?$/i.test(place.name))
    this.ancestors.add(value)
    // In `{ name: "Cookie", value }`, one field names the other.
    const label = entries.find(([name]) => name === "name" || name === "key")?.[1]
    const kept = entries.slice(0, this.limit / ITEM_SIZE).map(([name, item]): Entry => [
      typeof name === "string" && name.includes("://") ? this.replace(name, maskText(name)) : name,
      this.scrub(item, { name: name === "value" ? label : name, owner: place.name, isAmongHeaders })
    ])
    this.ancestors.delete(value)
    if (kept.length < entries.length) return this.replace(value, rebuild(kept))
    return kept.every((entry, at) => entry.every((part, side) => Object.is(part, entries[at]![side])))
      ? value
      : rebuild(kept)
  }

  private replace<A>(value: unknown, replacement: A): A {
    this.hasChanged ||= replacement !== value
    return replacement
  }
}

/** A copy in which no string or bytes are longer than `limit`, or the error itself if nothing had to change. */
export const scrubbed = <E>(error: E, limit = Infinity): E => {
  const scrubber = new Scrubber(limit)
  const copy = scrubber.scrub(error, { name: undefined, isAmongHeaders: false })
  return scrubber.hasChanged ? copy as E : error
}
