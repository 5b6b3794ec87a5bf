import type { Lane as StoredLane } from "../../Storage.ts"
import { parseLane } from "../state/lane.ts"
import type { Workspace } from "../transitions/workspace.ts"
import type { ReadyLane } from "./turns.ts"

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
