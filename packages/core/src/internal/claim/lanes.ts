import type { Lane as StoredLane } from "../../Storage.ts"
import { type Lane, parseLane } from "../state/lane.ts"
import type { Workspace } from "../transitions/workspace.ts"
import type { ReadyLane } from "./turns.ts"

/**
 * The lanes that an executor can serve. They include the runs that this transaction has queued, so a run that is
 * triggered or woken where there is room is written once, as EXECUTING, and starts after one commit.
 */
export const readyLanes = (
  stored: ReadonlyArray<StoredLane>,
  workspace: Workspace,
  serves: (lane: Lane) => boolean
): Array<ReadyLane> => {
  const lanes = new Map<string, ReadyLane>()
  const laneNamed = (name: string): ReadyLane => {
    let lane = lanes.get(name)
    if (!lane) lanes.set(name, lane = { ...parseLane(name), isStored: false, keyed: false, fresh: new Map() })
    return lane
  }
  for (const { lane, keyed } of stored) Object.assign(laneNamed(lane), { isStored: true, keyed })
  for (const { after: run } of workspace.runs.changed) {
    if (run?.lane === undefined) continue
    const { fresh } = laneNamed(run.lane)
    const others = fresh.get(run.key)
    if (others) others.push(run)
    else fresh.set(run.key, [run])
  }
  return [...lanes.values()].filter(serves)
}
