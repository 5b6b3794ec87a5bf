/** A rate limit is a sliding window: the starts of the last period are kept, so no stretch of that length has too many. */
import { type KeyOf, type RateLimit, recordKey } from "../state/records.ts"
import type { Workspace } from "../transitions/workspace.ts"

/** A window keeps about this many times. Starts that are close together are counted at the later time. */
const RESOLUTION = 200

/** A window is deleted well after it is empty, because a claim that is slow or behind may be going by an earlier time. */
const LINGER = 60_000

export const rateKey = (queue: string, key: string, { per }: RateLimit): KeyOf<"rate"> =>
  recordKey("rate", queue, per === "key" ? key : "")

export class RateWindow {
  private readonly starts: Array<readonly [number, number]>
  room: number

  constructor(
    private readonly workspace: Workspace,
    private readonly key: KeyOf<"rate">,
    private readonly rate: RateLimit
  ) {
    this.starts = (workspace.record(key)?.starts ?? []).filter(([at]) => at + rate.period > workspace.now)
    this.room = this.starts.reduce((room, [, count]) => room - count, rate.limit)
  }

  /** When the oldest start leaves the window. */
  get reopensAt(): number {
    return (this.starts[0]?.[0] ?? this.workspace.now) + this.rate.period
  }

  take(): void {
    const { starts, workspace, rate } = this
    const last = starts.at(-1)
    const slice = (time: number): number => Math.floor(time * RESOLUTION / rate.period)
    const at = Math.max(workspace.now, last?.[0] ?? 0)
    const merges = last && (last[0] === at || (starts.length >= RESOLUTION && slice(last[0]) === slice(at)))
    if (merges) starts[starts.length - 1] = [at, last[1] + 1]
    else starts.push([at, 1])
    this.room--
    workspace.putRecord({ ...this.key, starts, dueAt: at + rate.period + LINGER })
  }
}
