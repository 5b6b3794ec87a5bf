/** The types of `RunStream` that the engine uses too. */
import type * as Effect from "effect/Effect"
import type * as Stream from "effect/Stream"
import type * as Errors from "../Errors.ts"
import type { StorageError } from "../StorageError.ts"
import type { Client } from "./Client.ts"
import type { RunHandle } from "./Run.ts"

/** A chunk, or word that a step runs again and takes back the chunks of its earlier try, which have these cursors. */
export type Event<A = unknown> =
  | { readonly type: "chunk"; readonly cursor: string; readonly value: A }
  | { readonly type: "retract"; readonly cursor: string; readonly cursors: ReadonlyArray<string> }

/** Options of a read. */
export interface ReadOptions {
  /** The cursor of the last event that was seen. Default: from the start. */
  readonly after?: string | undefined
}

/** Why a read failed. */
export type ReadError = Errors.NotFound | Errors.InvalidOption | Errors.InvalidValue | StorageError

/** Output of runs while they work. Readers get a `Read`. `I` is its encoded form. */
export interface RunStream<in A = unknown, out Read = A, out I = Read> {
  readonly name: string
  /** Holds the types, and no value. */
  readonly Types?: { readonly value: Read; readonly encoded: I }
  /** Adds a chunk to the current run's stream. It waits only while about 1 MB is yet to be committed. */
  write(value: A): Effect.Effect<void, Errors.InvalidValue | Errors.TooLarge>
  /** What a run has written and goes on to write, from whichever process. It ends when the run has. */
  read(run: RunHandle | string, options?: ReadOptions): Stream.Stream<Event<Read>, ReadError, Client>
}
