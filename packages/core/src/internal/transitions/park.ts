/** How an executor lets go of a run that has not ended. */
import type { CallIdentity } from "../state/entry.ts"
import { isParked, PARKED } from "../state/run.ts"
import { type Fence, fenced, type Lost, NOTHING } from "./fence.ts"
import { addCall, type Write } from "./journal.ts"
import { enqueue, requeue, setStatus } from "./queueing.ts"
import type { Unclaimed } from "./start.ts"
import { Transition } from "./transition.ts"

export interface Parking {
  /** The last entry that the executor has seen. */
  readonly seen: number
  /** The plain sleeps that are pending, which become timers. */
  readonly sleeps: ReadonlyArray<{ readonly identity: CallIdentity; readonly until: number }>
  readonly holdSlot: boolean
}

/**
 * Says whether the run is now WAITING. The check for results and the change of status are under one lock, so a
 * result either comes first and stops the park, or comes second and wakes the run.
 */
export const park = (fence: Fence, { seen, sleeps, holdSlot }: Parking): Transition<boolean | Lost> =>
  fenced(fence, NOTHING, (workspace, run) => {
    if (run.cleanup && !fence.isCleanup) return false
    for (const { identity, until } of sleeps) addCall(workspace, run, identity, { until })
    if ((run.wakeSeq ?? 0) > seen) return false
    setStatus(run, "WAITING")
    run.holder = holdSlot ? PARKED : undefined
    run.heardSeq = seen
    if (run.crashes) run.crashes = undefined
    return true
  })

/** A branch of a run that is parked, and still in memory, has something to do. */
export const wake = (runId: string, epoch: number): Transition<void> =>
  new Transition({ runs: [runId] }, (workspace) => {
    const run = workspace.runs.get(runId)
    if (run?.epoch === epoch && isParked(run)) enqueue(workspace.runs.edit(runId))
  })

/**
 * Gives a run back for another executor to go on with. It costs no attempt, and is not a crash. `sleeps` become timers,
 * and so keep their deadlines.
 */
export const handBack = (fence: Fence, sleeps: Parking["sleeps"] = []): Write =>
  fenced(fence, NOTHING, (workspace, run) => {
    for (const { identity, until } of run.cleanup ? [] : sleeps) {
      addCall(workspace, run, identity, { until, staysPlain: true })
    }
    requeue(run)
  })

/** Takes back the claim of a run that never began, so that its `ttl` still counts and any version may run it. */
export const unclaim = (fence: Fence, before: Unclaimed): Write =>
  fenced(fence, NOTHING, (_, run) => requeue(run.cleanup ? run : Object.assign(run, before)))
