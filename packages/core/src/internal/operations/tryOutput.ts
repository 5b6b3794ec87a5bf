import { TooLarge, UsageError } from "../../Errors.ts"
import { RunSession } from "../replay/session/session.ts"
import { MAX_UNWRITTEN_OUTPUT, sizeOfChunk } from "../replay/session/writer.ts"
import { appendOutput, type Output } from "../state/output.ts"

/** What one try of a step writes to its run's streams. Making it takes back what the try before it wrote. */
export class TryOutput {
  /** A transactional step's chunks, which wait for its record. */
  private held: { readonly parts: Array<Output>; size: number } | undefined
  private isClosed = false
  hasWritten = false

  /** `step` is the same for all the tries of a step. */
  constructor(
    private readonly session: RunSession,
    private readonly step: string,
    private readonly isTransactional: boolean
  ) {
    session.parts.writerIfAny?.retract(step)
  }

  write(stream: string, text: string): TooLarge | UsageError | undefined {
    if (this.isClosed) {
      return new UsageError({ message: "A fiber wrote to a stream after its step had ended. Join it within the step." })
    }
    this.hasWritten = true
    if (!this.isTransactional) return void this.session.parts.writer.write(stream, text, this.step)
    const held = this.held ??= { parts: [], size: 0 }
    const [size, limit] = [held.size + sizeOfChunk(text), MAX_UNWRITTEN_OUTPUT]
    if (size > limit) {
      const message =
        `A Step.transaction can write about ${limit} characters to streams. Write the rest in another step.`
      return new TooLarge({ size, limit, message })
    }
    held.size = size
    return void appendOutput(held.parts, { type: "chunks", stream, step: undefined, chunks: [text] })
  }

  /** Gives what has to be committed with the try's record. */
  end(isSuccess: boolean): ReadonlyArray<Output> | undefined {
    this.close()
    return isSuccess ? this.held?.parts ?? this.session.parts.writerIfAny?.succeed(this.step) : undefined
  }

  close(): void {
    this.isClosed = true
  }
}
