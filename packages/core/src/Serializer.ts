/**
 * How values become text for the storage. There is a default, so nobody has to provide one.
 *
 * @module
 */
import type * as Cause from "effect/Cause"
import * as Context from "effect/Context"
import * as Layer from "effect/Layer"
import { deserialize, serialize } from "./internal/values/richJson.ts"

/** Either function throws to refuse a value. `deserialize` must read all that `serialize` has ever written. */
export interface Service {
  serialize(value: unknown): string
  deserialize(text: string): unknown
}

/**
 * The default serializer. It keeps every JSON value, and `undefined`, `NaN`, the infinities, `-0`, `bigint`, `Date`,
 * `Map`, `Set`, `Uint8Array`, `Buffer` and `Error`, whose credentials it masks. Of a class instance it keeps the own
 * fields and the `_tag`. It refuses functions, symbols, cycles and objects whose state is hidden, such as a `Promise`,
 * a `URL`, a `Redacted` or an instance that keeps its data in `#private` fields.
 */
export const standard: Service = { serialize, deserialize }

/** The serializer in use. */
export class Serializer extends Context.Reference<Serializer>()("perdure/Serializer", {
  defaultValue: (): Service => standard
}) {}

/** Replaces the serializer. Provide it to every client and executor of a storage. */
export const layer = (serializer: Service): Layer.Layer<never> => Layer.succeed(Serializer, serializer)

type Method = (...args: never) => unknown
type IsMethod<A> = [A] extends [never] ? false : unknown extends A ? false : [A] extends [Method] ? true : false
type Whole = string | number | boolean | bigint | null | undefined | void | Date
type Fields<A> = { [K in keyof A as K extends symbol ? never : IsMethod<A[K]> extends true ? never : K]: Kept<A[K]> }

type Kept<A> = unknown extends A ? A
  : A extends Whole ? A
  : A extends Uint8Array ? ("readUInt8" extends keyof A ? A : Uint8Array)
  : A extends Method | symbol ? never
  : A extends Cause.YieldableError ? Fields<Omit<A, keyof Cause.YieldableError>> & Cause.YieldableError
  : A extends Map<infer K, infer V> ? Map<Kept<K>, Kept<V>>
  : A extends ReadonlyMap<infer K, infer V> ? ReadonlyMap<Kept<K>, Kept<V>>
  : A extends Set<infer V> ? Set<Kept<V>>
  : A extends ReadonlySet<infer V> ? ReadonlySet<Kept<V>>
  : A extends Array<infer V> ? (Array<V> extends A ? Array<Kept<V>> : { [K in keyof A]: Kept<A[K]> })
  : A extends ReadonlyArray<infer V> ?
    (ReadonlyArray<V> extends A ? ReadonlyArray<Kept<V>> : { [K in keyof A]: Kept<A[K]> })
  : Fields<A>

/** What is left of an `A` that went through the default serializer with no schema: its data, without its methods. */
export type Stored<A> = unknown extends A ? A : A extends unknown ? ([Kept<A>] extends [A] ? A : Kept<A>) : never
