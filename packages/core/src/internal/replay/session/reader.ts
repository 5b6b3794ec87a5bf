import * as Effect from "effect/Effect"
import type { StorageError } from "../../../StorageError.ts"
import { readJournal } from "../../queries/history.ts"
import type { Entry } from "../../state/entry.ts"
import { loopOf } from "../../state/turns.ts"
import { untilAvailable } from "../../util/background.ts"
import type { RunSession } from "./session.ts"

/** Keeps a session's journal level with the run. Other processes append to it too, and a later state shows the gap. */
export class JournalReader {
  #isReading = false

  constructor(private readonly session: RunSession) {}

  get isReading(): boolean {
    return this.#isReading
  }

  ingest(entries: ReadonlyArray<Entry>, wereRead = false): void {
    const { session, session: { journal } } = this
    // A replay begins at each loop's last turn, so that has to be known before the turns that lead to it.
    if (!journal.isLoaded) { for (const entry of entries) if (loopOf(entry) !== undefined) journal.turns.note(entry) }
    for (const entry of entries) {
      // These end an attempt, so another executor has had the run while this one was stalled.
      const isForeign = (entry.type === "forget" || entry.type === "attempt") && entry.seq > journal.length
      if (isForeign && journal.isLoaded) return session.letGo()
      const operation = journal.add(entry, wereRead)
      if (operation) session.sequencer.update(operation)
    }
  }

  /** Reads up to the latest state of the run that has been seen. */
  readOn(): Effect.Effect<void, StorageError> {
    const { session, session: { journal, engine } } = this
    return Effect.gen(this, function*() {
      this.#isReading = true
      while (journal.length < session.run.journal) {
        const { length } = journal
        this.ingest(yield* untilAvailable(readJournal(engine, session.run.id, length), engine.clock), true)
        if (journal.length === length) return session.letGo()
      }
      this.#isReading = false
    })
  }

  /** Reads on in the background, if there is a gap. */
  catchUp(): void {
    const { session } = this
    if (this.#isReading || session.journal.length >= session.run.journal) return
    this.#isReading = true
    session.spawn(Effect.match(this.readOn(), {
      onFailure: (error) => session.broke(error),
      onSuccess: () => session.nudge()
    }))
  }
}
