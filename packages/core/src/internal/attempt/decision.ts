import type { ClosingEntry } from "../state/entry.ts"
import type { Ending } from "../state/run.ts"
import type { Conclusion } from "../transitions/conclude.ts"

/** A run that ends without success. */
export interface Unsuccessful {
  readonly type: "fail"
  readonly ending: Ending
  /** Whether `onFailure` is told. It is not after a cancel or `maxDuration`. */
  readonly isFailure: boolean
  readonly closings?: ReadonlyArray<ClosingEntry> | undefined
}

/** What is to become of a run whose body has stopped, before its undos and hooks. */
export type Decision =
  | { readonly type: "complete"; readonly ending: Ending; readonly output: unknown }
  | Unsuccessful
  | Extract<Conclusion, { readonly type: "retry" | "requeue" }>
