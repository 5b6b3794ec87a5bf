import { appendFileSync, closeSync, openSync, readSync } from "node:fs"
import { StringDecoder } from "node:string_decoder"

/** A line of a ledger, with the process that wrote it and the real time. */
export type Line<Fact> = Fact & { readonly pid: number; readonly at: number }

/**
 * A file in which processes note what they do, out of the engine's sight. A line is one `write` in append mode, so it
 * outlives a SIGKILL, and the order of the lines is the order in which things happened.
 */
export class Ledger<Fact extends object> {
  private readonly lines: Array<Line<Fact>> = []
  private readonly decoder = new StringDecoder()
  private readonly buffer = Buffer.alloc(1 << 16)
  private offset = 0
  private unfinished = ""

  constructor(readonly path: string) {
    appendFileSync(path, "")
  }

  write(fact: Fact): void {
    // The first newline cuts off what a process that was killed in the middle of a write has left.
    appendFileSync(this.path, `\n${JSON.stringify({ ...fact, pid: process.pid, at: Date.now() })}\t\n`)
  }

  /** Every line so far. */
  read(): ReadonlyArray<Line<Fact>> {
    const file = openSync(this.path, "r")
    for (let size; (size = readSync(file, this.buffer, { position: this.offset })) > 0; this.offset += size) {
      const texts = (this.unfinished + this.decoder.write(this.buffer.subarray(0, size))).split("\n")
      this.unfinished = texts.pop()!
      for (const text of texts) if (text.endsWith("\t")) this.lines.push(JSON.parse(text))
    }
    closeSync(file)
    return this.lines
  }
}
