import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import { type AnyFiber, blockersOf, exitOf, numberOf, onExit } from "../../runtime/fiber.ts"
import { type Branch, branchOf } from "./branch.ts"

/** A branch of a group or of a timeout ends with its `Exit` as its value. */
const failureOf = (exit: Exit.Exit<unknown, unknown>): Cause.Cause<unknown> | undefined => {
  const own = Exit.isSuccess(exit) && Exit.isExit(exit.value) ? exit.value : exit
  return Exit.isFailure(own) && !Cause.isInterruptedOnly(own.cause) ? own.cause : undefined
}

/** The live branches of a run, and which of them wait for something that the engine cannot see, such as a promise. */
export class BranchTracker {
  private body: Branch | undefined
  private onGroupFailed: ((branch: Branch) => void) | undefined
  private forks: Set<Branch> | undefined
  /** A fork that was cut off may get further on a replay. */
  private hasCutFork = false

  /** `onGroupFailed` is called when a branch of a group fails, and the others have yet to stop. */
  bodyBegan(fiber: AnyFiber, onGroupFailed: (branch: Branch) => void): void {
    const body = this.body = branchOf(fiber)!
    body.enclosure = undefined
    body.fiber = fiber
    this.onGroupFailed = onGroupFailed
  }

  /** Call this when a fiber runs. */
  meet(fiber: AnyFiber): void {
    const branch = branchOf(fiber)
    if (!branch?.parent || branch.fiber) return
    const forks = this.forks ??= new Set()
    branch.fiber = fiber
    forks.add(branch)
    onExit(fiber, (exit) => {
      forks.delete(branch)
      this.hasCutFork ||= Exit.isInterrupted(exit)
      const failure = failureOf(exit)
      if (!failure) return
      // Effect joins only the fibers that succeed.
      branch.parent!.join(branch)
      if (!branch.group || branch.group.failure) return
      branch.group.failure = failure
      this.onGroupFailed?.(branch)
    })
  }

  /** Whether another branch may come to an operation while this one is at work, or before it on a replay. */
  hasRivals(branch: Branch): boolean {
    const { parent, index } = branch.origin
    if (this.hasCutFork || branch.isInGroup() || branch.place.forks > 0) return true
    if (parent && parent.forks > index + 1) return true
    for (const other of this.forks ?? []) if (!branch.isWithin(other)) return true
    return this.blockedOutside().length > 0
  }

  /** Call this when the run is idle. A branch that waits for the engine, or for another branch, is not away. */
  blockedOutside(): Array<Branch> {
    const live = [...this.body && !exitOf(this.body.fiber!) ? [this.body] : [], ...this.forks ?? []]
    const byId = new Map(live.map((branch) => [numberOf(branch.fiber!), branch]))
    const parents = new Set(live.map(({ parent }) => parent))
    return live.filter((branch) => {
      const blockers = blockersOf(branch.fiber!)
      if (blockers === "engine" || branch.leads || branchOf(branch.fiber!)?.enclosure) return false
      const isInside = (id: number): boolean => byId.get(id) === branch ? parents.has(branch) : byId.has(id)
      return !blockers.some(isInside)
    })
  }
}
