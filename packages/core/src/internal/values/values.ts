import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { InvalidValue, TooLarge } from "../../Errors.ts"
import type * as Serializer from "../../Serializer.ts"
import type { Reader } from "../../Storage.ts"
import { StorageError } from "../../StorageError.ts"
import type { Store } from "../../types/LargeValues.ts"
import * as Eager from "../runtime/eager.ts"
import { blobKeyOf, externalKeyOf, externalRef, inlineRef, type Ref } from "../state/outcome.ts"
import { makeId } from "../util/id.ts"
import { messageOf } from "../util/refusal.ts"
import { sizeOver } from "../util/text.ts"

interface External {
  readonly store: Store
  readonly threshold: number
}

export class ExternalStore extends Context.Tag("perdure/LargeValues")<ExternalStore, External>() {}

/** Names a value in messages, as in `the result of step "charge"`. Only called when something is wrong. */
export type Subject = () => string

export type WriteError = InvalidValue | TooLarge | StorageError
export type ReadError = InvalidValue | StorageError

const storeFailed = (cause: unknown): StorageError =>
  new StorageError({ reason: "unavailable", message: `The store of large values failed: ${messageOf(cause)}`, cause })

/** Turns values into refs and back. */
export class Values {
  constructor(
    private readonly serializer: Serializer.Service,
    private readonly reader: Reader,
    private readonly external: External | undefined,
    private readonly maxSize: number,
    private readonly now: () => number
  ) {}

  get hasExternalStore(): boolean {
    return this.external !== undefined
  }

  serialize(value: unknown, subject: Subject): Effect.Effect<string, InvalidValue | TooLarge> {
    let text: string
    try {
      text = this.serializer.serialize(value)
    } catch (error) {
      const message = `Cannot store ${subject()}: ${messageOf(error)}. Use plain data, or a schema that encodes it.`
      return Effect.fail(new InvalidValue({ message }))
    }
    const limit = this.maxSize
    const size = sizeOver(text, limit)
    if (size === undefined) return Effect.succeed(text)
    const cure = "Store it elsewhere and pass its address, or raise maxValueSize."
    return Effect.fail(
      new TooLarge({ size, limit, message: `Cannot store ${subject()}: it is ${size} bytes, over ${limit}. ${cure}` })
    )
  }

  /** Gives text a ref. Text that belongs in the store of large values is there when this returns. */
  place(text: string): Effect.Effect<Ref, StorageError> {
    if (!this.external || sizeOver(text, this.external.threshold) === undefined) return Effect.succeed(inlineRef(text))
    const key = `perdure-${makeId("val", this.now())}`
    return Effect.mapBoth(this.external.store.set(key, text), {
      onFailure: storeFailed,
      onSuccess: () => externalRef(key)
    })
  }

  write(value: unknown, subject: Subject): Effect.Effect<Ref, WriteError> {
    return Eager.flatMap(this.serialize(value, subject), (text) => this.place(text))
  }

  read(ref: Ref, subject: Subject): Effect.Effect<unknown, ReadError> {
    if (ref[0] === "!") return Effect.sync((): unknown => JSON.parse(ref.slice(1)))
    return Eager.flatMap(this.textOf(ref, subject), (text) => this.deserialize(text, subject))
  }

  /** The serializer's text of a value that it wrote. */
  textOf(ref: Ref, subject: Subject): Effect.Effect<string, ReadError> {
    return ref[0] === "=" ? Effect.succeed(ref.slice(1)) : this.fetch(ref, subject)
  }

  /** A ref to the same value that does not depend on the first one's owner. */
  copy(ref: Ref, subject: Subject): Effect.Effect<Ref, ReadError> {
    if (ref[0] === "!" || ref[0] === "=") return Effect.succeed(ref)
    return Effect.flatMap(this.fetch(ref, subject), (text) => this.place(text))
  }

  /** Deletes from the store of large values. A failure leaves only garbage behind, so it is logged and no more. */
  discard(keys: ReadonlyArray<string>): Effect.Effect<void> {
    const store = this.external?.store
    if (!store || keys.length === 0) return Effect.void
    const warn = (key: string) => (error: unknown) =>
      Effect.logWarning(`Could not delete the large value ${key}: ${messageOf(error)}`)
    return Effect.forEach(keys, (key) => Effect.catchAll(store.remove(key), warn(key)), { discard: true })
  }

  private deserialize(text: string, subject: Subject): Effect.Effect<unknown, InvalidValue> {
    try {
      return Effect.succeed(this.serializer.deserialize(text))
    } catch (error) {
      const cure = "Every client and executor of a storage needs the same serializer."
      return Effect.fail(new InvalidValue({ message: `Cannot read ${subject()}: ${messageOf(error)}. ${cure}` }))
    }
  }

  private fetch(ref: Ref, subject: Subject): Effect.Effect<string, ReadError> {
    const present = (why: string) => (text: string | undefined): Effect.Effect<string, InvalidValue> =>
      text === undefined ? new InvalidValue({ message: `Cannot read ${subject()}: ${why}.` }) : Effect.succeed(text)
    const blob = blobKeyOf(ref)
    if (blob) {
      return Effect.flatMap(this.reader.blobs([blob]), ([row]) => present("it has been deleted")(row?.text))
    }
    const key = externalKeyOf(ref)!
    if (!this.external) return present("it is in a store of large values. Provide LargeValues.layer")(undefined)
    return Effect.flatMap(
      Effect.mapError(this.external.store.get(key), storeFailed),
      (text) => present(`the store of large values has no ${key}`)(Option.getOrUndefined(text))
    )
  }
}
