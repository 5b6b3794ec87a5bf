import { mailboxOf } from "../../state/mailbox.ts"
import { OperationState } from "../journal.ts"
import type { RunSession } from "./session.ts"

/**
 * Tells the storage how each wait for a message has ended. An offer is only a result in the journal, which may lose a race
 * like any other, so the message stays first in its mailbox until this says that the run's code has been given it.
 */
export class Inbox {
  /** The signals of the waits that earlier executions left open, by key. */
  private readonly inherited: Map<string, string>

  constructor(private readonly session: RunSession) {
    const { mailboxes = [] } = session.run
    this.inherited = new Map(mailboxes.flatMap(({ signal, waiting }) => waiting.map((key) => [key, signal])))
  }

  reached({ key }: OperationState): void {
    this.inherited.delete(key)
  }

  /** A replay goes through waits that were closed long ago, and has nothing to say of those. */
  ended({ key, ending }: OperationState, signal: string, hasTaken: boolean): void {
    const { session: { buffer, run, journal } } = this
    const isOld = ending !== undefined && ending.seq <= Math.min(run.journal, journal.loadedLength)
    if (isOld && !mailboxOf(run, signal).waiting.includes(key)) return
    buffer.endReceive({ signal, key, hasTaken })
  }

  /**
   * Call this when the replay can go no further. After a deploy or a retry it may not have come to a wait, which would
   * keep every message from those behind it. One that is reached after all is opened again.
   */
  closeUnreached(): void {
    const { buffer, journal, run } = this.session
    for (const [key, signal] of this.inherited) {
      if (!mailboxOf(run, signal).waiting.includes(key)) continue
      journal.recorded(key)?.abandon()
      buffer.endReceive({ signal, key, hasTaken: false })
    }
    this.inherited.clear()
  }
}
