import type { BlobRow, EntryRow, RecordKey, RecordRow, RunRow, TokenRow, WaitpointRow } from "../../Storage.ts"
import { byText, Groups } from "./sorted.ts"
import { Table } from "./table.ts"

/** A run's place in its lane. */
export type Place = Pick<RunRow, "key" | "rank" | "id">

/** Everything that a memory storage holds. */
export class State {
  readonly runs = new Table<"status" | "task" | "parentId" | "holder", RunRow>(["status", "task", "parentId", "holder"])
  readonly tokens = new Table<"status", TokenRow>(["status"])
  readonly records = new Table<"kind", RecordRow>(["kind"])
  readonly waitpoints = new Table<"runId" | "target", WaitpointRow>(["runId", "target"])
  readonly lanes = new Groups<Place>((a, b) => byText(a.key, b.key) || a.rank - b.rank || byText(a.id, b.id))
  readonly tags = new Groups(byText)
  /** By run, then by `seq`. */
  readonly entries = new Map<string, Map<number, EntryRow>>()
  /** By owner, then by name. */
  readonly blobs = new Map<string, Map<string, BlobRow>>()
}

/** A record's name in its table. Neither part can hold a NUL. */
export const recordName = ({ id, kind }: RecordKey): string => `${kind}\0${id}`
