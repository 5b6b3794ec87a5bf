/** The end of a stream: as much of it as a page can hold and draw. */
import type { StreamEvent } from "../api/types.ts"

export interface Chunk {
  readonly cursor: string
  readonly value: unknown
  readonly json: string
}

export interface Tail {
  readonly chunks: ReadonlyArray<Chunk>
  /** Whether earlier chunks have been let go. */
  readonly isCut: boolean
}

export const NO_CHUNKS: Tail = { chunks: [], isCut: false }

const MAX_CHUNKS = 5000

/** The latest chunk is kept whatever its size. */
const MAX_CHARACTERS = 500_000

export const extended = (tail: Tail, events: ReadonlyArray<StreamEvent>): Tail => {
  let chunks = [...tail.chunks]
  for (const event of events) {
    if (event.type === "chunk") {
      chunks.push({ cursor: event.cursor, value: event.value, json: JSON.stringify(event.value) ?? "undefined" })
    } else {
      const retracted = new Set(event.cursors)
      chunks = chunks.filter(({ cursor }) => !retracted.has(cursor))
    }
  }
  let size = 0
  const cut = chunks.findLastIndex(({ json }, index) =>
    (size += json.length) > MAX_CHARACTERS && index < chunks.length - 1 || chunks.length - index > MAX_CHUNKS
  )
  return { chunks: chunks.slice(cut + 1), isCut: tail.isCut || cut >= 0 }
}
