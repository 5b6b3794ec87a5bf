import { END_OF_TIME } from "./check.ts"

/** What an id names. */
export type IdKind = "run" | "tok" | "bat" | "exe" | "sch" | "val"

const COUNTER_RANGE = 36 ** 6

/** Unguessable text, with a little over 5 bits in each character. */
export const randomText = (length: number): string =>
  Array.from(crypto.getRandomValues(new Uint32Array(length)), (word) => (word % 36).toString(36)).join("")

const thisProcess = randomText(9)
let counter = 0

/** A string that sorts before every id made at `time` or later, and after every id made earlier. */
export const idFloor = (kind: IdKind, time: number): string =>
  `${kind}_${Math.min(Math.max(Math.floor(time), 0), END_OF_TIME).toString(36).padStart(9, "0")}`

/** Ids sort by time, and within one millisecond and process by the order in which they were made. */
export const makeId = (kind: IdKind, time: number): string =>
  idFloor(kind, time) + (counter++ % COUNTER_RANGE).toString(36).padStart(6, "0") + thisProcess

/** Whether Perdure could have made this id. Anything else is not worth asking the storage about. */
export const isId = (kind: IdKind, id: unknown): id is string =>
  typeof id === "string" && id.startsWith(kind) && /^[a-z]{3}_[0-9a-z]{24}$/.test(id)
