import type { RunState } from "../state/run.ts"
import { rotate, type Round } from "./turns.ts"

/** How far an executor has got round one queue's keys. */
interface Lap {
  /** The key that had the last turn. */
  cursor: string | undefined
  /** The greatest key when the lap began. Keys that keep arriving above it, as serial ids do, wait for the next lap. */
  end: string
  /** How many laps have ended since a run was last claimed or there was news. */
  emptyLaps: number
}

/** Remembers whose turn is next: which queue's, and within each queue which key's. */
export class RoundRobin {
  private lastQueue: string | undefined
  private readonly laps = new Map<string, Lap>()

  readonly cursorOf = (queue: string): string | undefined => this.laps.get(queue)?.cursor

  inOrder(rounds: ReadonlyArray<Round>): Array<Round> {
    return rotate(rounds, ({ queue }) => queue, this.lastQueue)
  }

  /** Something has changed, so keys that were blocked may not be any more. */
  restart(): void {
    for (const lap of this.laps.values()) lap.emptyLaps = 0
  }

  /**
   * Moves each queue's cursor past the keys that were served, or past all that were seen if every one was blocked.
   * Says whether a queue has keys that have not been looked at since the last news.
   */
  moveOn(
    rounds: ReadonlyArray<Round>,
    runs: ReadonlyArray<Pick<RunState, "queue" | "key">>,
    isBlocked: (round: Round) => boolean
  ): boolean {
    const served = new Map(runs.map(({ queue, key }) => [queue, key]))
    this.lastQueue = runs.at(-1)?.queue ?? this.lastQueue
    let hasUnseenKeys = false
    for (const round of rounds) {
      const { queue, turns, isPartial, lastKey } = round
      const lap = this.laps.get(queue) ?? { cursor: undefined, end: lastKey, emptyLaps: 0 }
      this.laps.set(queue, lap)
      const cursor = served.get(queue) ?? (isPartial && isBlocked(round) ? turns.at(-1)?.key : undefined)
      if (cursor === undefined) continue
      const hasWrapped = lap.cursor !== undefined && cursor <= lap.cursor
      lap.cursor = hasWrapped || cursor < lap.end ? cursor : undefined
      if (hasWrapped || lap.cursor === undefined) {
        lap.end = lastKey
        lap.emptyLaps++
      }
      if (served.has(queue)) lap.emptyLaps = 0
      // The first lap may have begun in the middle, so it takes two to be sure of having seen every key.
      hasUnseenKeys ||= isPartial && lap.emptyLaps < 2
    }
    return hasUnseenKeys
  }
}
