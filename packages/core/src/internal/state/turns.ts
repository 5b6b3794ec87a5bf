/**
 * Every key that is made in a turn of `Step.iterate` begins with the turn's tag, as in `call:<loop>~7~1`. So an entry
 * shows whose turn it is of, and no key comes back once its turn has left the journal.
 */
import { fingerprint } from "../util/text.ts"
import type { Entry, NewEntry, StepEntry } from "./entry.ts"

/** Names one use of a loop, by the key of the step that opened it. A loop inside a turn begins with that turn's tag. */
export const loopOpenedBy = (key: string): string => tagIn(key) + fingerprint(key)

export const turnTag = (loop: string, turn: number): string => `${loop}~${turn}~`

/** It is empty for a key that is of no turn. A tag is its own. */
export const tagIn = (key: string): string => {
  if (!key.includes("~")) return ""
  const start = key.indexOf(":") + 1
  const end = key.indexOf(":", start)
  return key.slice(start, Math.max(start, key.lastIndexOf("~", end < 0 ? key.length : end) + 1))
}

export const tagOfEntry = (entry: NewEntry): string =>
  entry.type === "attempt" || entry.type === "patch"
    ? ""
    : tagIn(entry.type === "reads" ? entry.follows ?? "" : entry.key)

/** The loop whose turn begins with this entry, if one does. */
export const loopOf = (entry: NewEntry): string | undefined =>
  entry.type === "step" && entry.turn !== undefined ? tagIn(entry.key).slice(0, -`~${entry.turn}~`.length) : undefined

/** How far each loop of a journal has got. */
export class Loops {
  private readonly turns: Map<string, number>

  constructor(turns: Readonly<Record<string, number>> = {}) {
    this.turns = new Map(Object.entries(turns))
  }

  /** As a run's row has it. */
  get stored(): Readonly<Record<string, number>> {
    return Object.fromEntries(this.turns)
  }

  note(entry: NewEntry): void {
    const loop = loopOf(entry)
    if (loop !== undefined) this.turns.set(loop, Math.max(this.turnOf(loop), (entry as StepEntry).turn!))
  }

  /** The last turn whose state is recorded. */
  turnOf(loop: string): number {
    return this.turns.get(loop) ?? 0
  }

  /** Whether the turn with this tag, or one around it, is more than `by` turns behind its loop. */
  readonly isFinished = (tag: string, by = 0): boolean => {
    for (let start = 0; start < tag.length;) {
      const middle = tag.indexOf("~", start)
      start = tag.indexOf("~", middle + 1) + 1
      if (Number(tag.slice(middle + 1, start - 1)) + by < this.turnOf(tag.slice(0, middle))) return true
    }
    return false
  }

  /** Drops the loops that were inside finished turns. */
  forgetFinished(): void {
    for (const loop of this.turns.keys()) {
      if (this.isFinished(loop.slice(0, loop.lastIndexOf("~") + 1))) this.turns.delete(loop)
    }
  }
}

/** The entries that a replay goes by. */
export const withoutFinishedTurns = (entries: ReadonlyArray<Entry>): Array<Entry> => {
  const loops = new Loops()
  for (const entry of entries) loops.note(entry)
  return entries.filter((entry) => !loops.isFinished(tagOfEntry(entry)))
}
