/**
 * A run's journal, with the times at which the operations that it kept from an earlier run really ended. Only runs that
 * were continued on the first release need this: since then, a kept record keeps its own times.
 */
import * as Effect from "effect/Effect"
import { type Client, type NotFound, Runs, type StorageError } from "perdure"

type Journal = Effect.Effect<ReadonlyArray<Runs.JournalItem>, NotFound | StorageError, Client.Client>

/** How many times in a row a run may have been continued before its first records are no longer looked for. */
const MAX_SOURCES = 10

const identityOf = ({ key, startedAt }: Runs.JournalItem): string => `${startedAt.getTime()} ${key}`

/** The first release stamped a kept record as ending when it was copied. Where the original has been pruned, a step has no end. */
export const journalOf = (id: string, sources = MAX_SOURCES): Journal =>
  Effect.gen(function*() {
    const [{ createdAt, sourceId }, items] = yield* Effect.all([Runs.retrieve(id), Runs.journal(id)])
    const isSuspect = ({ finishedAt, startedAt }: Runs.JournalItem): boolean =>
      startedAt < createdAt && finishedAt !== undefined && finishedAt >= createdAt
    if (sourceId === undefined || !items.some(isSuspect)) return items
    const earlier = sources === 0
      ? []
      : yield* Effect.catchTag(journalOf(sourceId, sources - 1), "NotFound", () => Effect.succeed([]))
    const originals = new Map(earlier.map((item) => [identityOf(item), item]))
    return items.map((item) => {
      if (!isSuspect(item)) return item
      const original = originals.get(identityOf(item))
      // A wait that was still open went on in this run, and so did end in it.
      const isCopy = item.kind === "step" || original?.status === item.status
      return isCopy ? { ...item, finishedAt: original?.finishedAt } : item
    })
  })
