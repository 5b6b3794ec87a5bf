import type { Entry } from "../../state/entry.ts"
import { WriteBuffer } from "./buffer.ts"
import { Flusher } from "./flusher.ts"
import { Inbox } from "./inbox.ts"
import { Parker } from "./parker.ts"
import { JournalReader } from "./reader.ts"
import { Sequencer } from "./sequencer.ts"
import type { RunSession } from "./session.ts"
import { SlowSteps } from "./slowSteps.ts"
import { StreamWriter } from "./writer.ts"

/** What a session needs once its run has a journal, or something to write to one. */
export class DurableParts {
  readonly buffer = new WriteBuffer()
  readonly sequencer: Sequencer
  readonly parker: Parker
  readonly flusher: Flusher
  readonly reader: JournalReader
  readonly slowSteps: SlowSteps
  /** What `Step.patched` has said, by the key of its entry. */
  readonly patches = new Map<string, boolean>()

  #inbox: Inbox | undefined
  #writer: StreamWriter | undefined

  constructor(private readonly session: RunSession) {
    this.sequencer = new Sequencer(() => session.nudge(), (operation) => session.isOver || this.buffer.drop(operation))
    this.parker = new Parker(session)
    this.flusher = new Flusher(session)
    this.reader = new JournalReader(session)
    this.slowSteps = new SlowSteps(session)
    if (session.isOver) this.sequencer.close()
  }

  get inbox(): Inbox {
    return this.#inbox ??= new Inbox(this.session)
  }

  get writer(): StreamWriter {
    return this.#writer ??= new StreamWriter(this.session, [])
  }

  /** There is none in a run that has never written to a stream. */
  get writerIfAny(): StreamWriter | undefined {
    return this.#writer
  }

  /** Takes in what earlier executions recorded. */
  load(entries: ReadonlyArray<Entry>): void {
    const { session } = this
    for (const entry of entries) if (entry.type === "patch") this.patches.set(entry.key, entry.isPatched)
    if (session.run.mailboxes) this.#inbox = new Inbox(session)
    if (session.run.streams) this.#writer = new StreamWriter(session, entries)
  }

  /** Call this when the run is idle, and has nothing to deliver or to start. */
  stalled(): void {
    const { session } = this
    this.#inbox?.closeUnreached()
    if (session.state.isBusy || this.reader.isReading || !this.parker.parkIfWaiting()) this.flusher.flushSoon()
  }
}
