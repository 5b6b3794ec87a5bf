import { WriteBuffer } from "./buffer.ts"
import { Flusher } from "./flusher.ts"
import { Parker } from "./parker.ts"
import { JournalReader } from "./reader.ts"
import { Sequencer } from "./sequencer.ts"
import type { RunSession } from "./session.ts"

/** What a session needs once its run has a journal, or something to write to one. */
export class DurableParts {
  readonly buffer = new WriteBuffer()
  readonly sequencer: Sequencer
  readonly parker: Parker
  readonly flusher: Flusher
  readonly reader: JournalReader
  /** What `Step.patched` has said, by the key of its entry. */
  readonly patches = new Map<string, boolean>()

  constructor(session: RunSession) {
    this.sequencer = new Sequencer(() => session.nudge(), (operation) => session.isOver || this.buffer.drop(operation))
    this.parker = new Parker(session)
    this.flusher = new Flusher(session)
    this.reader = new JournalReader(session)
    if (session.isOver) this.sequencer.close()
  }
}
