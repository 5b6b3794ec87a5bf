import type { TokenRow } from "../../Storage.ts"
import type { JsonSchema } from "./records.ts"
import type { Target } from "./run.ts"

export const TOKEN_STATUSES = ["WAITING", "COMPLETED", "FAILED", "TIMED_OUT"] as const

export type TokenStatus = (typeof TOKEN_STATUSES)[number]

/** A token, as it is stored. `dueAt` is its timeout for as long as it is WAITING. */
export interface TokenState extends TokenRow, Target {
  readonly status: TokenStatus
  readonly createdAt: number
  readonly timeoutAt?: number | undefined
  /** Makes the token's URL unguessable. */
  readonly secret: string
  /** The run that made it. */
  readonly runId?: string | undefined
  /** The key of the step that closed it, so that the same step, run again after a crash, is not told it is late. */
  readonly closedBy?: string | undefined
  readonly schema?: JsonSchema | undefined
  /** Whether a value that does not fit `schema` is refused. */
  readonly validates?: true | undefined
}
