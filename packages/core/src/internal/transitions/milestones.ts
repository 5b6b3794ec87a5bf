import type { KeyOf } from "../state/records.ts"
import { Transition } from "./transition.ts"

/** Gives the time at which the storage first reached a milestone, which may be now. */
export const reachMilestone = (key: KeyOf<"milestone">): Transition<number> =>
  new Transition({ records: [key] }, (workspace) => {
    if (!workspace.record(key)) workspace.putRecord({ ...key, at: workspace.now })
    return workspace.record(key)!.at
  })
