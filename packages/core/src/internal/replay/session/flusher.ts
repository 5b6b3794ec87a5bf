import { flushBuffer } from "../../transitions/journal.ts"
import type { RunSession } from "./session.ts"

/** Metadata and tags are written at once, and then at most this often. */
const PROGRESS_INTERVAL = 250
/** Log lines wait this long for a write to go with. */
const LOG_DELAY = 1000

/** Writes a run's buffer when no other write comes along to take it. */
export class Flusher {
  private lastWrite = -Infinity
  private dueAt = Infinity

  constructor(private readonly session: RunSession) {}

  /** Call this when the run is idle and held. */
  flushSoon(): void {
    const { session } = this
    if (session.buffer.outputSize > 0) return session.parts.writer.flush()
    const { hasProgress, hasLogs } = session.buffer
    if (!hasProgress && !hasLogs) {
      this.dueAt = Infinity
      return
    }
    const { now } = session.engine
    const dueAt = Math.min(this.dueAt, hasProgress ? this.lastWrite + PROGRESS_INTERVAL : now() + LOG_DELAY)
    if (dueAt <= now()) {
      this.lastWrite = now()
      this.dueAt = Infinity
      return session.write(flushBuffer, undefined, false)
    }
    if (dueAt === this.dueAt) return
    this.dueAt = dueAt
    session.after(dueAt - now(), () => session.nudge())
  }
}
