import type { Run } from "../api/types.ts"

type Statuses = ReadonlyArray<Run["status"]>

export const UNFINISHED: Statuses = ["PENDING_VERSION", "DELAYED", "QUEUED", "EXECUTING", "WAITING"]

export const FAILURES = ["FAILED", "TIMED_OUT", "CRASHED", "SYSTEM_FAILURE", "EXPIRED"] as const satisfies Statuses

/** The runs that the counts of a queue call queued. */
export const DUE: Statuses = ["QUEUED", "PENDING_VERSION"]
