import type { BlobKey } from "../../Storage.ts"
import type { PerdureError } from "../util/refusal.ts"

/**
 * A stored value, or where to find it. The first character says which:
 *
 * - `=` the serializer's text follows
 * - `!` plain JSON follows, which the engine wrote without the serializer
 * - `@` it is in the blob `owner/name`
 * - `^` it is in the user's store of large values, under this key
 */
export type Ref = string

export const inlineRef = (text: string): Ref => `=${text}`
export const externalRef = (key: string): Ref => `^${key}`
export const blobRef = ({ owner, name }: BlobKey): Ref => `@${owner}/${name}`

export const isInline = (ref: Ref): boolean => ref[0] === "=" || ref[0] === "!"
export const externalKeyOf = (ref: Ref | undefined): string | undefined => ref?.[0] === "^" ? ref.slice(1) : undefined

export const blobKeyOf = (ref: Ref): BlobKey | undefined => {
  if (ref[0] !== "@") return undefined
  const [owner, name] = ref.slice(1).split("/") as [string, string]
  return { owner, name }
}

/** How a step, attempt, run or token ended. */
export interface Outcome {
  readonly type: "success" | "failure" | "defect"
  readonly value: Ref
  /** `schema`: it was encoded by its owner's schema. `perdure`: it is one of Perdure's errors. */
  readonly form?: "schema" | "perdure" | undefined
  /** What `Retry.final` and `Retry.after` said of the error. */
  readonly advice?: RetryAdvice | undefined
}

/** Never retry, or retry no sooner than this many milliseconds from the failure. */
export type RetryAdvice = "final" | number

/** A failure that the engine itself decided on. */
export const engineFailure = (error: PerdureError): Outcome => ({
  type: "failure",
  form: "perdure",
  value: `!${JSON.stringify({ ...error, _tag: error._tag, message: error.message })}`
})
