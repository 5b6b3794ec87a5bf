/** A run's streams. Each write of the run puts what a stream has gained in one blob, a *batch*, as a JSON array of parts. */
import type { BlobKey } from "../../Storage.ts"

export interface StreamState {
  readonly name: string
  readonly batches: number
}

/** A step that has written to a stream and has not succeeded, and the batch in which its latest try began to. */
export interface OpenWrite {
  readonly step: string
  readonly stream: string
  readonly from: number
}

/** Chunks in the serializer's text, or word that the step runs again and takes back what it wrote since a batch. */
export type Part =
  | { readonly step?: string | undefined; readonly chunks: ReadonlyArray<string> }
  | { readonly step: string; readonly retractsFrom: number }

/** What a run does to its streams. */
export type Output =
  | {
    readonly type: "chunks"
    readonly stream: string
    readonly step: string | undefined
    readonly chunks: Array<string>
  }
  | { readonly type: "retract" | "succeed"; readonly step: string }

export const MAX_STREAMS = 100
export const MAX_CHUNK_SIZE = 256 * 1024

export const batchBlob = (runId: string, stream: string, batch: number): BlobKey => ({
  owner: runId,
  name: `stream-${batch}-${stream}`
})

/** Adds to a list, or to its last part if that has chunks of the same stream and step. */
export const appendOutput = (parts: Array<Output>, part: Output): void => {
  const last = parts.at(-1)
  const goesOn = last?.type === "chunks" && part.type === "chunks" && last.stream === part.stream &&
    last.step === part.step
  if (goesOn) last.chunks.push(...part.chunks)
  else parts.push(part)
}
