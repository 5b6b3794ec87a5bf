import * as Effect from "effect/Effect"
import type { Divergence } from "../state/run.ts"
import { conclude } from "../transitions/conclude.ts"
import type { Session } from "./session.ts"

const MAX_DOUBTS = 20

/** Tells people what a replay is unsure of, and stops a run that must not go on. */
export class Diagnostics {
  private readonly warned: Set<string>

  constructor(private readonly session: Session, private readonly fork: (effect: Effect.Effect<void>) => unknown) {
    this.warned = new Set(session.run.doubts?.map(({ id }) => id))
  }

  /** Logs a doubt and keeps it with the run, unless the run has had it before. */
  warn(id: string, message: string): void {
    if (this.warned.has(id) || this.warned.size >= MAX_DOUBTS) return
    this.warned.add(id)
    this.session.notebook.doubt({ id, message })
    this.log(Effect.logWarning(message))
  }

  /** Stops the run until its code or an operator settles it. One that is only cleaning up does what it still can. */
  diverge(message: string, settlements?: Divergence["settlements"]): void {
    const { session } = this
    if (session.run.cleanup || session.run.ending) return this.warn("diverged", message)
    if (session.isOver) return
    const divergence = { message, foundBy: session.engine.id, settlements }
    this.report(divergence)
    // What this replay has made of the journal so far may be wrong.
    session.notebook.dropEntries()
    session.letGo((fence) => conclude(fence, session.run, { type: "diverge", divergence }))
  }

  report({ message, settlements }: Divergence): void {
    const ways = settlements ? "you settle it with Runs.settle, or you cancel it" : "or you cancel it"
    const { id } = this.session.run
    this.log(Effect.logError(`Run ${id} has diverged. ${message} It waits until another executor starts, ${ways}.`))
  }

  private log(line: Effect.Effect<void>): void {
    const { id, task } = this.session.run
    this.fork(Effect.annotateLogs(line, { runId: id, taskId: task }))
  }
}
