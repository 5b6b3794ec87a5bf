import { InvalidValue, TooLarge } from "../../Errors.ts"
import { show } from "../util/refusal.ts"
import { sizeOver } from "../util/text.ts"

/** A JSON value. */
export type Json = string | number | boolean | null | ReadonlyArray<Json> | { readonly [key: string]: Json }

export type MetadataValue = Readonly<Record<string, Json>>

/** Changes are stored as operations, so that those of many runs to one root add up. */
export type MetadataChange =
  | { readonly op: "set" | "append"; readonly key: string; readonly value: Json }
  | { readonly op: "increment"; readonly key: string; readonly value: number }
  | { readonly op: "remove"; readonly key: string }

export const MAX_METADATA_SIZE = 256 * 1024

/** Metadata that is being changed. It keeps a bound on its size, and measures itself only when that nears the limit. */
export class MetadataDraft {
  private readonly fields: Map<string, Json>
  private sizeBound: number

  constructor(value: MetadataValue) {
    this.fields = new Map(Object.entries(value))
    this.sizeBound = JSON.stringify(value).length * 3
  }

  get value(): MetadataValue {
    return Object.fromEntries(this.fields)
  }

  /** Makes the change, or makes none and gives the reason. */
  apply(change: MetadataChange): InvalidValue | TooLarge | undefined {
    if (change.op === "remove") return void this.fields.delete(change.key)
    const old = this.fields.get(change.key)
    const next = changed(old, change)
    if (next === undefined) {
      const message = `Cannot ${change.op} the metadata ${show(change.key)}, which is ${show(old)}. Set it first.`
      return new InvalidValue({ message })
    }
    this.sizeBound += JSON.stringify(change).length * 3
    if (this.sizeBound > MAX_METADATA_SIZE) {
      const text = JSON.stringify({ ...this.value, [change.key]: next })
      const refusal = metadataTooLarge(text)
      if (refusal) return refusal
      this.sizeBound = sizeOver(text, 0)!
    }
    return void this.fields.set(change.key, next)
  }
}

const changed = (old: Json | undefined, change: Exclude<MetadataChange, { op: "remove" }>): Json | undefined => {
  if (change.op === "increment") {
    const sum = old === undefined || typeof old === "number" ? (old ?? 0) + change.value : NaN
    return Number.isFinite(sum) ? sum : undefined
  }
  if (change.op === "set") return change.value
  if (old === undefined) return [change.value]
  return Array.isArray(old) ? [...(old as ReadonlyArray<Json>), change.value] : undefined
}

export const metadataTooLarge = (json: string): TooLarge | undefined => {
  const limit = MAX_METADATA_SIZE
  const size = sizeOver(json, limit)
  if (size === undefined) return undefined
  const message = `A run's metadata would be ${size} bytes, over ${limit}. Keep large values in outputs or elsewhere.`
  return new TooLarge({ size, limit, message })
}
