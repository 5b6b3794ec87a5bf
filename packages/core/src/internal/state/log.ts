import type { BlobKey } from "../../Storage.ts"

/** A log line or a span of a run, as it is stored. A span has a `duration`. */
export interface StoredLog {
  readonly at: number
  readonly attempt: number
  readonly level: string
  readonly message: string
  readonly step?: string | undefined
  readonly annotations?: Readonly<Record<string, string>> | undefined
  readonly duration?: number | undefined
}

/** Each write of a run puts its new lines in one blob, as a JSON array. */
export const logBlob = (runId: string, index: number): BlobKey => ({ owner: runId, name: `log-${index}` })
