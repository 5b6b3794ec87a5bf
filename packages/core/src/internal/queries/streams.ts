/** Reading a run's stream. A reader holds one page of batches, and reads the next when its consumer asks for more. */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import { InvalidOption, NotFound } from "../../Errors.ts"
import type { Event, ReadError, ReadOptions } from "../../types/RunStream.ts"
import type { Channel } from "../definitions/channel.ts"
import { Engine } from "../engine/engine.ts"
import * as Eager from "../runtime/eager.ts"
import { inlineRef } from "../state/outcome.ts"
import { batchBlob, type Part } from "../state/output.ts"
import { isLive, type RunState } from "../state/run.ts"
import { Notifier } from "../util/background.ts"
import { invalidOption, notFound, show } from "../util/refusal.ts"
import { decodeValue } from "../values/exit.ts"
import { checkedId, getRun, type Reference, refuseInTransaction } from "./results.ts"

/** A batch is rarely more than 1 MB. */
const BATCHES_AT_ONCE = 16

/** A cursor is the number of a batch, and the place of an event in it. */
interface Spot {
  readonly batch: number
  readonly offset: number
}

const cursorAt = (batch: number, offset: number): string => `${batch}-${offset}`

const batchesOf = (run: RunState, stream: string): number =>
  run.streams?.find(({ name }) => name === stream)?.batches ?? 0

const badCursor = (after: unknown): InvalidOption => invalidOption("after", "a cursor of this run's stream", after)

/** The parts of some batches, each with the spot of its first event. */
const readParts = (engine: Engine, runId: string, stream: string, from: number, to: number) =>
  Effect.gen(function*() {
    const keys = Array.from({ length: to - from }, (_, index) => batchBlob(runId, stream, from + index))
    const texts = new Map((yield* engine.reader.blobs(keys)).map(({ name, text }) => [name, text]))
    // Retention has deleted the run, and the reader must not take that for its end.
    if (texts.size < keys.length) return yield* notFound("run", runId)
    return keys.flatMap(({ name }, index) => {
      let offset = 0
      return (JSON.parse(texts.get(name)!) as Array<Part>).map((part) => {
        const spot = { batch: from + index, offset }
        offset += "chunks" in part ? part.chunks.length : 1
        return { part, ...spot }
      })
    })
  })

/** A retraction is stored as where its try began, since the chunks of steps that run side by side are interleaved. */
const retracted = Effect.fnUntraced(
  function*(engine: Engine, runId: string, stream: string, step: string, from: number, at: Spot) {
    let cursors: Array<string> = []
    for (; from <= at.batch; from += BATCHES_AT_ONCE) {
      const parts = yield* readParts(engine, runId, stream, from, Math.min(from + BATCHES_AT_ONCE, at.batch + 1))
      for (const { part, batch, offset } of parts) {
        if (part.step !== step || (batch === at.batch && offset >= at.offset)) continue
        if ("chunks" in part) part.chunks.forEach((_, index) => cursors.push(cursorAt(batch, offset + index)))
        else cursors = []
      }
    }
    return cursors
  }
)

const readPage = Effect.fnUntraced(function*(
  engine: Engine,
  { name, codec }: Channel,
  runId: string,
  from: Spot,
  to: number
): Effect.fn.Return<Array<Event>, ReadError> {
  const subject = (): string => `a chunk of stream ${show(name)}`
  const events: Array<Event> = []
  let isCursorFound = from.offset === 0
  for (const { part, batch, offset } of yield* readParts(engine, runId, name, from.batch, to)) {
    const skipped = batch === from.batch ? Math.max(0, from.offset - offset) : 0
    const size = "chunks" in part ? part.chunks.length : 1
    isCursorFound ||= batch === from.batch && skipped <= size
    for (let index = skipped; index < size; index++) {
      const cursor = cursorAt(batch, offset + index)
      if ("chunks" in part) {
        const value = decodeValue(
          engine.values,
          { type: "success", value: inlineRef(part.chunks[index]!) },
          { success: codec },
          subject
        )
        events.push({ type: "chunk", cursor, value: Eager.isDone(value) ? value.value : yield* value })
      } else {
        const cursors = yield* retracted(engine, runId, name, part.step, part.retractsFrom, { batch, offset })
        events.push({ type: "retract", cursor, cursors })
      }
    }
  }
  return isCursorFound ? events : yield* badCursor(cursorAt(from.batch, from.offset - 1))
})

const startOf = (run: RunState, stream: string, { after }: ReadOptions): Effect.Effect<Spot, InvalidOption> => {
  if (after === undefined) return Effect.succeed({ batch: 0, offset: 0 })
  const [batch, offset] = /^\d{1,15}-\d{1,15}$/.test(after) ? after.split("-").map(Number) : []
  return batch !== undefined && batch < batchesOf(run, stream)
    ? Effect.succeed({ batch, offset: offset! + 1 })
    : Effect.fail(badCursor(after))
}

export const readStream = (
  engine: Engine,
  channel: Channel,
  reference: Reference,
  options: ReadOptions
): Effect.Effect<Stream.Stream<Event, ReadError>, NotFound> =>
  Effect.map(
    Effect.zipRight(refuseInTransaction(engine), checkedId("run", reference)),
    (id) =>
      Stream.unwrapScoped(Effect.gen(function*() {
        const changed = new Notifier()
        let latest: RunState | undefined
        let isGone = false
        const see = (_: string, run: RunState | undefined): void => {
          isGone ||= !run
          if (run && run.revision > (latest?.revision ?? 0)) latest = run
          changed.notify()
        }
        // Observing starts before the read, so that a write between the two is not missed.
        yield* Effect.acquireRelease(Effect.sync(() => engine.watcher.observe([id], see)), (stop) => Effect.sync(stop))
        see(id, yield* getRun(engine, id))
        const next = Effect.fnUntraced(function*(from: Spot) {
          while (batchesOf(latest!, channel.name) <= from.batch) {
            if (!isLive(latest!)) return Option.none()
            if (isGone) return yield* notFound("run", id)
            yield* changed.wait
          }
          const to = Math.min(batchesOf(latest!, channel.name), from.batch + BATCHES_AT_ONCE)
          const events = yield* readPage(engine, channel, id, from, to)
          return Option.some([Chunk.unsafeFromArray(events), { batch: to, offset: 0 }] as const)
        })
        return Stream.unfoldChunkEffect(yield* startOf(latest!, channel.name, options), next)
      }))
  )
