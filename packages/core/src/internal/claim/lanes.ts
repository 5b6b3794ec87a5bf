import * as Effect from "effect/Effect"
import type { Lane as StoredLane, Operation, Reader } from "../../Storage.ts"
import { parseLane } from "../state/lane.ts"
import type { Workspace } from "../transitions/workspace.ts"
import type { ReadyLane } from "./turns.ts"

/** The storage's lanes as they were last read. They stand until there is a hint of work, or this executor adds to them. */
export class KnownLanes {
  private lanes: ReadonlyArray<StoredLane> | undefined
  private doubts = 0

  get areKnown(): boolean {
    return this.lanes !== undefined
  }

  read(reader: Reader): Operation<ReadonlyArray<StoredLane>> {
    if (this.lanes) return Effect.succeed(this.lanes)
    const { doubts } = this
    return Effect.map(reader.lanes(), (lanes) => this.doubts === doubts ? this.lanes = lanes : lanes)
  }

  forget(): void {
    this.lanes = undefined
    this.doubts++
  }

  committed({ runs }: Workspace): void {
    for (const { after: run } of runs.changed) {
      if (run?.lane === undefined) continue
      const isKnown = this.lanes?.some(({ lane, lastKey }) => lane === run.lane && lastKey >= run.key)
      if (!isKnown) return this.forget()
    }
  }
}

/**
 * The lanes that have runs. They include the runs that this transaction has queued, so a run that is
 * triggered or woken where there is room is written once, as EXECUTING, and starts after one commit.
 */
export const readyLanes = (stored: ReadonlyArray<StoredLane>, workspace: Workspace): Array<ReadyLane> => {
  const lanes = new Map<string, ReadyLane>()
  const laneNamed = (name: string): ReadyLane => {
    let lane = lanes.get(name)
    if (!lane) lanes.set(name, lane = { ...parseLane(name), isStored: false, lastKey: "", fresh: new Map() })
    return lane
  }
  for (const { lane, lastKey } of stored) Object.assign(laneNamed(lane), { isStored: true, lastKey })
  for (const { after: run } of workspace.runs.changed) {
    if (run?.lane === undefined) continue
    const { fresh } = laneNamed(run.lane)
    const others = fresh.get(run.key)
    if (others) others.push(run)
    else fresh.set(run.key, [run])
  }
  return [...lanes.values()]
}
