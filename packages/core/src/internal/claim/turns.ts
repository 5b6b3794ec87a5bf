/** Fairness: an executor goes round the queues that have work, and within each round the keys that have work. */
import * as Effect from "effect/Effect"
import type { Operation, Reader } from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import type { Lane } from "../state/lane.ts"
import type { RunState } from "../state/run.ts"
import { compare } from "../util/text.ts"

/** A lane that has runs in it: in the storage, or made claimable by this transaction, or both. */
export interface ReadyLane extends Lane {
  isStored: boolean
  /** The greatest key among those in the storage. */
  lastKey: string
  /** By key. */
  readonly fresh: Map<string, Array<RunState>>
}

/** One key of one queue, with the lanes in which it has runs. */
export interface Turn {
  readonly queue: string
  readonly key: string
  readonly lanes: ReadonlyArray<ReadyLane>
}

/** Some of a queue's keys, in the order of their turns. */
export interface Round {
  readonly queue: string
  readonly turns: ReadonlyArray<Turn>
  /** Whether the queue may have keys besides these. */
  readonly isPartial: boolean
  /** The greatest of all its keys. */
  readonly lastKey: string
}

/** Sorts by name, starting after `cursor` and wrapping around. */
export const rotate = <A>(items: Iterable<A>, nameOf: (item: A) => string, cursor: string | undefined): Array<A> => {
  const isNext = (item: A): number => cursor === undefined || nameOf(item) > cursor ? 0 : 1
  return [...items].sort((a, b) => isNext(a) - isNext(b) || compare(nameOf(a), nameOf(b)))
}

/** The first `limit` keys of each lane, from after `cursor` and wrapping around. */
const storedKeys = Effect.fnUntraced(function*(
  reader: Reader,
  lanes: ReadonlyArray<ReadyLane>,
  cursorOf: (lane: ReadyLane) => string | undefined,
  limit: number
): Effect.fn.Return<Map<ReadyLane, ReadonlyArray<string>>, StorageError> {
  const keys = new Map<ReadyLane, ReadonlyArray<string>>()
  if (lanes.length === 0) return keys
  const onward = yield* reader.keys(lanes.map((lane) => ({ lane: lane.name, after: cursorOf(lane), limit })))
  lanes.forEach((lane, index) => keys.set(lane, onward[index]!))
  const short = lanes.filter((lane) => cursorOf(lane) !== undefined && keys.get(lane)!.length < limit)
  if (short.length === 0) return keys
  const fromStart = yield* reader.keys(short.map(({ name }) => ({ lane: name, limit })))
  short.forEach((lane, index) => keys.set(lane, [...keys.get(lane)!, ...fromStart[index]!]))
  return keys
})

/** Up to `limit` turns for each queue. It reads no more keys than that, however many there are. */
export const nextRounds = (
  reader: Reader,
  lanes: ReadonlyArray<ReadyLane>,
  cursorOf: (queue: string) => string | undefined,
  limit: number
): Operation<Array<Round>> =>
  Effect.map(
    storedKeys(reader, lanes.filter(({ lastKey }) => lastKey !== ""), ({ queue }) => cursorOf(queue), limit),
    (stored) => {
      const queues = new Map<string, Map<string, Array<ReadyLane>>>()
      for (const lane of lanes) {
        const keys = queues.get(lane.queue) ?? new Map<string, Array<ReadyLane>>()
        queues.set(lane.queue, keys)
        for (const key of new Set([...stored.get(lane) ?? (lane.isStored ? [""] : []), ...lane.fresh.keys()])) {
          keys.set(key, [...keys.get(key) ?? [], lane])
        }
      }
      return Array.from(queues, ([queue, keys]): Round => {
        const cursor = cursorOf(queue)
        const turns = rotate(keys, ([key]) => key, cursor).slice(0, limit).map(([key, lanes]) => ({
          queue,
          key,
          lanes
        }))
        const stored = lanes.filter((lane) => lane.queue === queue).map(({ lastKey }) => lastKey)
        const lastKey = [...stored, ...keys.keys()].reduce((greatest, key) => key > greatest ? key : greatest)
        return { queue, turns, lastKey, isPartial: keys.size >= limit }
      })
    }
  )
