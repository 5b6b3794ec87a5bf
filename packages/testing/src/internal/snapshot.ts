import * as Predicate from "effect/Predicate"
import { inspect } from "node:util"

const ID = /(run|tok|bat)_[0-9a-z]{24}/g
const TIME = /\d{4}-\d\d-\d\dT[\d:.]+Z/g

/**
 * A deep copy as plain data, fit for comparing one trial with another. Ids and stack traces differ between trials,
 * so ids are numbered in the order in which they appear, and an error keeps only its name, message, cause and fields.
 * A crash takes time, so the times in an error's message are left out.
 */
export const snapshot = (root: unknown): unknown => {
  const ids = new Map<string, string>()
  const mask = (text: string): string =>
    text.replace(ID, (id, kind: string) => ids.get(id) ?? ids.set(id, `${kind}_${ids.size + 1}`).get(id)!)

  const copy = (value: unknown, ancestors: ReadonlyArray<unknown>): unknown => {
    if (typeof value === "string") return mask(value)
    if (typeof value === "function") return "[function]"
    if (typeof value !== "object" || value === null) return value
    if (ancestors.includes(value)) return "[circular]"
    const inner = (part: unknown): unknown => copy(part, [...ancestors, value])
    const fields = (of: object): object =>
      Object.fromEntries(Object.entries(of).map(([key, part]) => [mask(key), inner(part)]))
    if (value instanceof Date || value instanceof RegExp || value instanceof ArrayBuffer) return structuredClone(value)
    if (value instanceof Error) {
      const { name, message, cause, stack: _stack, ...own } = value
      return fields({
        name,
        message: String(message).replace(TIME, "[time]"),
        ...own,
        ...cause === undefined ? {} : { cause }
      })
    }
    if (value instanceof Set) return new Set(Array.from(value, inner))
    if (value instanceof Map) return new Map(Array.from(value, ([key, part]) => [inner(key), inner(part)]))
    if (Predicate.hasProperty(value, "toJSON") && typeof value.toJSON === "function") return inner(value.toJSON())
    return Predicate.isIterable(value) ? Array.from(value, inner) : fields(value)
  }
  return copy(root, [])
}

/** An order that depends on the values alone, and not on their ids or on which came first. */
export const inStableOrder = <A>(values: ReadonlyArray<A>): Array<A> =>
  values
    .map((value) => ({ value, text: inspect(snapshot(value), { depth: Infinity, sorted: true }) }))
    .sort((a, b) => a.text.localeCompare(b.text))
    .map(({ value }) => value)
