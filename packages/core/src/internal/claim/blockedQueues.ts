import { freesSlot, type Workspace } from "../transitions/workspace.ts"

/**
 * The queues in which a claim found every key at its limit. Claims leave them out until there is news of them, so that
 * the other queues do not pay for their locks and counts.
 */
export class BlockedQueues {
  private readonly names = new Set<string>()
  /** Counts news, so that a claim can tell whether some came while it was reading. */
  private count = 0
  private lastOfAll = 0
  private readonly lastOf = new Map<string, number>()

  has(queue: string): boolean {
    return this.names.has(queue)
  }

  /** Call this before a claim reads anything. It gives the function that takes in what the claim finds. */
  begin(workspace: Workspace): (queue: string) => void {
    this.takeIn(workspace)
    const began = this.count
    return (queue) => {
      if (Math.max(this.lastOfAll, this.lastOf.get(queue) ?? 0) <= began) this.names.add(queue)
    }
  }

  forget(): void {
    this.names.clear()
    this.lastOf.clear()
    this.lastOfAll = ++this.count
  }

  /** Takes in this executor's own changes, of which it gets no hint. */
  takeIn({ records, runs }: Workspace): void {
    if (records.changed.some(({ after }) => after?.kind === "queue")) return this.forget()
    this.count++
    for (const change of runs.changed) {
      if (change.after?.lane === undefined && !freesSlot(change)) continue
      const { queue } = change.after ?? change.before!
      this.names.delete(queue)
      this.lastOf.set(queue, this.count)
    }
  }
}
