/** The types of `Metadata` that the engine uses too. */
import type { InvalidOption, InvalidValue, TooLarge } from "../Errors.ts"

/** Whose metadata it is. */
export interface Options {
  /** Default: `"self"`. */
  readonly target?: "self" | "parent" | "root" | undefined
}

/** Why a change was refused. One that only turns out not to fit a parent's or root's metadata is dropped and logged. */
export type ChangeError = InvalidOption | InvalidValue | TooLarge
