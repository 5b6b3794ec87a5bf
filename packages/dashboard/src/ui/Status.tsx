import type { ReactNode } from "react"
import { formatStatus } from "../util/format.ts"
import { Icon, type IconName } from "./Icon.tsx"

/** The colours that carry meaning. */
export type Tone = "good" | "bad" | "busy" | "wait" | "child" | "quiet"

const looks = {
  PENDING_VERSION: ["wait", "alert"],
  DELAYED: ["quiet", "clock"],
  QUEUED: ["quiet", "dots"],
  DEQUEUED: ["quiet", "dots"],
  EXECUTING: ["busy", "spinner"],
  WAITING: ["wait", "paused"],
  COMPLETED: ["good", "check"],
  CANCELED: ["quiet", "ban"],
  FAILED: ["bad", "cross"],
  TIMED_OUT: ["bad", "clock"],
  CRASHED: ["bad", "alert"],
  SYSTEM_FAILURE: ["bad", "alert"],
  EXPIRED: ["bad", "clock"],
  ABANDONED: ["quiet", "ban"],
  ACTIVE: ["good", "check"],
  PAUSED: ["wait", "paused"]
} satisfies Record<string, [Tone, IconName]>

/** A status of a run, an operation, a token, a queue or a schedule. */
export type AnyStatus = keyof typeof looks

export const toneOf = (status: AnyStatus): Tone => looks[status][0]

/** A status has a shape and a word as well as a colour. */
export const Status = ({ status, isPill }: { status: AnyStatus; isPill?: boolean }): ReactNode => (
  <span className={isPill ? "status pill" : "status"} data-tone={toneOf(status)}>
    <Icon name={looks[status][1]} />
    {formatStatus(status)}
  </span>
)
