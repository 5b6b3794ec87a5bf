import * as Effect from "effect/Effect"
import type { Entry, StepEntry } from "../../state/entry.ts"
import type { OperationState } from "../journal.ts"
import { deleteWhere, type IsFinished } from "../turns.ts"

type Undo = (entry: StepEntry) => Effect.Effect<void, never, unknown>

/**
 * The undos of a run's steps. One is registered when its step is reached, and runs if the journal says that the step
 * succeeded. So it does not matter whether the run lived to see the result, as it may not if a sibling failed first.
 */
export class Undos {
  private readonly registered = new Map<OperationState, Undo>()

  /** A finished turn of a loop stands, whatever becomes of the run. */
  constructor(private readonly isFinished: IsFinished) {}

  get isEmpty(): boolean {
    return this.registered.size === 0
  }

  register(operation: OperationState, undo: Undo): void {
    this.registered.set(operation, undo)
  }

  forget(isFinished: IsFinished): void {
    deleteWhere(this.registered, (_, { key }) => isFinished(key))
  }

  /** The step that ended last is undone first. The journal must be up to date. */
  runAll(test: (key: string) => boolean = () => true): Effect.Effect<void, never, unknown> {
    const due = [...this.registered]
      .filter(([{ key }]) => test(key) && !this.isFinished(key))
      .map(([operation, undo]) => ({ entry: operation.opening as Entry<StepEntry> | undefined, undo }))
      .filter(({ entry }) => entry?.outcome.type === "success" || entry?.undoable)
      .sort((a, b) => b.entry!.seq - a.entry!.seq)
    return Effect.forEach(due, ({ entry, undo }) => undo(entry!), { discard: true })
  }
}
