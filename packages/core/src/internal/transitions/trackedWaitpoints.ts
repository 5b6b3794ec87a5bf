import type { Changes } from "../../Storage.ts"
import type { Waitpoint } from "../state/entry.ts"
import { TrackedRows } from "./trackedRows.ts"

const addTo = (index: Map<string, Map<string, Waitpoint>>, name: string, waitpoint: Waitpoint): void => {
  const members = index.get(name)
  if (members) members.set(waitpoint.id, waitpoint)
  else index.set(name, new Map([[waitpoint.id, waitpoint]]))
}

/** The waitpoints of a workspace, by id, by target and by run. */
export class TrackedWaitpoints {
  /** Only those that were read while their run was locked. Any other may have been deleted since. */
  readonly certain = new TrackedRows<Waitpoint>((waitpoint) => waitpoint)
  /** The targets and the runs whose waitpoints have all been read. */
  readonly readTargets = new Set<string>()
  readonly readRuns = new Set<string>()
  private readonly byTarget = new Map<string, Map<string, Waitpoint>>()
  private readonly byRun = new Map<string, Map<string, Waitpoint>>()

  load(waitpoint: Waitpoint, isCertain: boolean): void {
    if (isCertain) this.certain.load(waitpoint.id, waitpoint)
    this.index(waitpoint)
  }

  insert(waitpoint: Waitpoint): void {
    this.certain.set(waitpoint.id, waitpoint)
    this.index(waitpoint)
  }

  /** Says whether it was there to delete. */
  delete(id: string): boolean {
    if (!this.certain.get(id)) return false
    this.certain.set(id, undefined)
    return true
  }

  waitersOf(target: string): Array<Waitpoint> {
    return this.remaining(this.byTarget.get(target))
  }

  of(runId: string): Array<Waitpoint> {
    return this.remaining(this.byRun.get(runId))
  }

  changes(): Changes["waitpoints"] {
    const { inserted, deleted } = this.certain.changes()
    return { inserted, deleted: deleted.map(({ id }) => id) }
  }

  private index(waitpoint: Waitpoint): void {
    addTo(this.byRun, waitpoint.runId, waitpoint)
    if (waitpoint.target !== undefined) addTo(this.byTarget, waitpoint.target, waitpoint)
  }

  private remaining(members: Map<string, Waitpoint> | undefined): Array<Waitpoint> {
    return [...members?.values() ?? []].filter(({ id }) => !this.certain.has(id) || this.certain.get(id))
  }
}
