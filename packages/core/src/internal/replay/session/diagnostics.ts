import type { Divergence } from "../../state/run.ts"
import type { SessionHost } from "./host.ts"
import type { RunSession } from "./session.ts"

const MAX_DOUBTS = 20

/** Keeps what a replay is unsure of, and stops a run that must not go on. */
export class Diagnostics {
  private readonly warned: Set<string>

  constructor(private readonly session: RunSession, private readonly host: SessionHost) {
    this.warned = new Set(session.run.doubts?.map(({ id }) => id))
  }

  /** Logs a doubt and stores it before another operation starts, unless the run has had it before. */
  warn(id: string, message: string): void {
    if (this.warned.has(id) || this.warned.size >= MAX_DOUBTS) return
    this.warned.add(id)
    this.session.buffer.doubt({ id, message })
    this.session.requireFlush()
    this.host.warned(this.session, message)
  }

  /** Stops the run until its code or an operator settles it. One that is only cleaning up does what it still can. */
  diverge(message: string, settlements?: Divergence["settlements"]): void {
    const { session } = this
    if (session.run.cleanup || session.run.ending) return this.warn("diverged", message)
    if (!session.isOver) this.host.diverged(session, { message, foundBy: session.engine.id, settlements })
  }
}
