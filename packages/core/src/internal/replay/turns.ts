import type { Entry } from "../state/entry.ts"
import { externalKeyOf } from "../state/outcome.ts"
import { Loops } from "../state/turns.ts"
import type { Spent } from "../transitions/journal.ts"

/** How many finished turns of a loop stay in the storage, for people to look at. No replay reads them. */
const KEPT_TURNS = 10

/** The loops of a journal in memory: how far each has got, and which stored entries are of which turn. */
export class Turns extends Loops {
  private readonly entries = new Map<string, { readonly seqs: Array<number>; readonly external: Array<string> }>()

  /** Takes in an entry, and says whether it is of a finished turn. */
  add(entry: Entry, tag: string): boolean {
    let turn = this.entries.get(tag)
    if (!turn) this.entries.set(tag, turn = { seqs: [], external: [] })
    turn.seqs.push(entry.seq)
    const external = entry.type === "step" ? externalKeyOf(entry.outcome.value) : undefined
    if (external !== undefined) turn.external.push(external)
    this.note(entry)
    return this.isFinished(tag)
  }

  /** Gives, once, what the next turn's record is to delete. */
  takeSpent(): Spent {
    const spent = [...this.entries].filter(([tag]) => this.isFinished(tag, KEPT_TURNS - 1))
    for (const [tag] of spent) this.entries.delete(tag)
    return { seqs: spent.flatMap(([, { seqs }]) => seqs), external: spent.flatMap(([, { external }]) => external) }
  }
}

/** Whether a key is of a turn that is finished. Whatever is kept under such a key can go. */
export type IsFinished = (key: string | undefined) => boolean

/** Deletes the members that meet `test`. */
export const deleteWhere = <K, V>(
  collection: { forEach(visit: (value: V, key: K) => void): void; delete(key: K): unknown },
  test: (value: V, key: K) => boolean
): void => collection.forEach((value, key) => test(value, key) && collection.delete(key))
