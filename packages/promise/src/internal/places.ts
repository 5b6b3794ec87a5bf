/** Where a child stands under its parent. Only the parent's journal says, so siblings share one read of it. */
import * as Effect from "effect/Effect"
import type { Client, CurrentRun } from "perdure"
import type { ParentTaskExecutionSummary } from "../Execution.ts"
import { progressIn, readJournal, seriesIn } from "./journal.ts"

type Place = Omit<ParentTaskExecutionSummary, "taskId" | "executionId">

interface Siblings {
  readonly reading: Effect.Semaphore
  places: ReadonlyMap<string, Place>
}

const PARENTS_KEPT = 256

const FIRST: Place = { indexInParentChildren: 0, isOnlyChildOfParent: false, isFinalizeOfParent: false }

const placesUnder = (parentId: string): Effect.Effect<Map<string, Place>, unknown, Client.Client> =>
  Effect.map(Effect.catchTag(readJournal(parentId), "NotFound", () => Effect.succeed([])), (journal) => {
    const { plan, children, finalize } = progressIn(journal)
    const isOnlyChildOfParent = children.length === 1
    const places = new Map((plan ? children : seriesIn(journal).children).map((
      { executionId },
      indexInParentChildren
    ) => [executionId, { ...FIRST, indexInParentChildren, isOnlyChildOfParent }]))
    return finalize ? places.set(finalize.executionId, { ...FIRST, isFinalizeOfParent: true }) : places
  })

export class Places {
  /** By the parent's id, with the least recently used first. */
  private readonly families = new Map<string, Siblings>()

  /** The place is not enumerable, so a `ctx.parent` that is stored or compared is a summary like any other. */
  parentOf(
    { parent, runId }: CurrentRun.RunContext
  ): Effect.Effect<ParentTaskExecutionSummary | undefined, unknown, Client.Client> {
    if (!parent) return Effect.succeed(undefined)
    return Effect.gen(this, function*() {
      const siblings = this.under(parent.id)
      yield* siblings.reading.withPermits(1)(Effect.gen(function*() {
        if (!siblings.places.has(runId)) siblings.places = yield* placesUnder(parent.id)
      }))
      const summary = { taskId: parent.taskId, executionId: parent.id }
      for (const [key, value] of Object.entries(siblings.places.get(runId) ?? FIRST)) {
        Object.defineProperty(summary, key, { value })
      }
      return summary as ParentTaskExecutionSummary
    })
  }

  private under(parentId: string): Siblings {
    const { families } = this
    const siblings = families.get(parentId) ?? { reading: Effect.unsafeMakeSemaphore(1), places: new Map() }
    families.delete(parentId)
    families.set(parentId, siblings)
    if (families.size > PARENTS_KEPT) families.delete(families.keys().next().value!)
    return siblings
  }
}
