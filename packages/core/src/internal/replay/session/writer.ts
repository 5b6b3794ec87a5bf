import type { Entry } from "../../state/entry.ts"
import { MAX_STREAMS, type Output } from "../../state/output.ts"
import { flushBuffer } from "../../transitions/journal.ts"
import { fingerprint } from "../../util/text.ts"
import { Branch } from "../execution/branch.ts"
import { deleteWhere, type IsFinished } from "../turns.ts"
import type { RunSession } from "./session.ts"

/** A writer waits while this much is yet to be committed. */
export const MAX_UNWRITTEN_OUTPUT = 1024 * 1024

/** What a chunk counts for besides its text, so that small ones do not pile up without end. */
const OVERHEAD = 256

export const sizeOfChunk = (text: string): number => text.length + OVERHEAD

/**
 * A run's side of its streams. One batch is on its way at a time, and what is written meanwhile makes the next. So a
 * lone chunk waits for nothing.
 */
export class StreamWriter {
  private readonly streams: Set<string>
  /** The steps that have written, and have not succeeded. */
  private readonly open: Set<string>
  /** By digest, the keys of the entries for chunks that earlier executions wrote and this one has not come to. */
  private readonly written = new Map<string, Array<string>>()
  private last: Pick<Branch, "scope" | "errorPath"> & { readonly key: string } | undefined
  private keyCount = 0
  private isFlushing = false

  constructor(private readonly session: RunSession, entries: ReadonlyArray<Entry>) {
    this.streams = new Set(session.run.streams?.map(({ name }) => name))
    this.open = new Set(session.run.openWrites?.map(({ step }) => step))
    const byKey = new Map<string, Array<ReadonlyArray<string>>>()
    for (const entry of entries) {
      // Only a recorded failure surely ended the attempt. A timeout or a refusal may merely have come before its end.
      const isDetour = entry.type === "detour" && entry.cause && !entry.cause.startsWith("sleep:")
      if (isDetour || entry.type === "redo") byKey.delete(entry.key)
      if (entry.type === "wrote" && !byKey.get(entry.key)?.push(entry.digests)) byKey.set(entry.key, [entry.digests])
    }
    for (const [key, digests] of [...byKey].reverse()) {
      for (const digest of digests.flat()) if (!this.written.get(digest)?.push(key)) this.written.set(digest, [key])
    }
  }

  get isFull(): boolean {
    return this.session.buffer.outputSize >= MAX_UNWRITTEN_OUTPUT
  }

  /** Says whether the run may have this stream. */
  admits(stream: string): boolean {
    return this.streams.has(stream) || (this.streams.size < MAX_STREAMS && this.streams.add(stream).has(stream))
  }

  /** From a step, or from a hook or middleware. Neither is replayed. */
  write(stream: string, text: string, step: string | undefined): void {
    if (step !== undefined) this.open.add(step)
    this.session.buffer.emit({ type: "chunks", stream, step, chunks: [text] }, sizeOfChunk(text))
  }

  /**
   * From the run itself. A chunk that an earlier execution wrote in this turn is left out. Like an operation, it is set
   * aside for a retry if it was on an error path or in a scope with `redo`, so those have entries of their own.
   */
  writeOnce({ scope, errorPath }: Branch, stream: string, text: string, noted: (key: string) => void): void {
    const turn = scope?.turn ?? ""
    const digest = fingerprint(`${turn}\t${stream}\t${text}`)
    const earlier = this.written.get(digest)?.pop()
    if (earlier !== undefined) return noted(earlier)
    if (!this.last || this.last.scope !== scope || this.last.errorPath !== errorPath) {
      this.last = { scope, errorPath, key: `wrote:${turn}${this.session.state.epoch}.${++this.keyCount}` }
      noted(this.last.key)
    }
    const part: Output = { type: "chunks", stream, step: undefined, chunks: [text] }
    this.session.buffer.emit(part, sizeOfChunk(text), [this.last.key, digest])
  }

  /** A step begins a try. */
  retract(step: string): void {
    if (this.open.delete(step)) this.session.buffer.emit({ type: "retract", step }, OVERHEAD)
  }

  /** Gives what must go with the record of a step that has succeeded. */
  succeed(step: string): Array<Output> | undefined {
    return this.open.delete(step) ? [{ type: "succeed", step }] : undefined
  }

  /** Call this when the run is idle and held. */
  flush(): void {
    const { session } = this
    if (this.isFlushing || session.buffer.outputSize === 0) return
    this.isFlushing = true
    session.write(flushBuffer, () => void (this.isFlushing = false))
  }

  forget(isFinished: IsFinished): void {
    deleteWhere(this.open, isFinished)
  }
}
