/** Remembers what the code of runs wrote to streams, and checks what is stored and read against that. */
import type { Storage } from "perdure"
import { textsIn } from "./messages.ts"
import type { World } from "./world.ts"

/** One call of `write`. Its times count the events of this file. */
interface Write {
  readonly runId: string
  readonly stream: string
  readonly text: string
  readonly execution: number
  /** Where a step wrote it: the step's place in the program, its key, and the value of that try. */
  readonly step?: { readonly place: string; readonly key: string; readonly value: string } | undefined
  readonly began: number
  ended: number
}

/** What is on record of a run that has ended. */
export interface Ending {
  readonly runId: string
  /** The stored value of the step with this key, if it has succeeded. */
  readonly successOf: (key: string) => string | undefined
  /** Whether a retry has set records aside, after which what was on an error path is rightly written again. */
  readonly hasDetours: boolean
  /** The execution that completed it, if one did. */
  readonly completedBy: number | undefined
}

const EXACT = "a stream holds what was written, once"

export class Chunks {
  private readonly writes: Array<Write> = []
  /** By run and text, whether or not it has been retracted since. */
  private readonly stored = new Set<string>()
  private clock = 0

  constructor(private readonly world: World) {}

  /** Gives what to call when the write has returned. */
  begin(write: Omit<Write, "began" | "ended">): () => void {
    const own = { ...write, began: ++this.clock, ended: Infinity }
    this.writes.push(own)
    return () => void (own.ended = ++this.clock)
  }

  committed({ blobs }: Storage.Changes): void {
    for (const { owner, name, text } of blobs) {
      if (!name.startsWith("stream-")) continue
      this.world.note("stream", `${owner} ${name} ${text}`)
      for (const chunk of textsIn(text)) this.stored.add(owner + chunk)
    }
  }

  /** The try of a step that had this value is on record. */
  recorded(value: string): void {
    for (const { runId, text, step, ended } of this.writes) {
      if (step?.value !== value || ended === Infinity || this.stored.has(runId + text)) continue
      this.world.violate("a step's chunks are committed with its record", `${text} is not`)
    }
  }

  /** `texts` is what a reader has of a stream that has ended, after its retractions. */
  check(stream: string, texts: ReadonlyArray<string>, { runId, successOf, hasDetours, completedBy }: Ending): void {
    const violate = (rule: string, what: string) =>
      this.world.violate(rule, `stream ${stream} of ${runId} ${what}: ${texts.join(" ")}`)
    const writes = this.writes.filter((write) => write.runId === runId && write.stream === stream)
    const isKept = ({ step }: Write) => step !== undefined && successOf(step.key)?.includes(step.value) === true

    let time = 0
    for (const text of texts) {
      const write = writes.find((write) => write.text === text && write.ended >= time)
      if (!write) return violate("a stream is in the order of its writes", `has ${text} out of place`)
      time = Math.max(time, write.began)
    }

    for (const write of writes) {
      const { text, step, execution } = write
      const count = texts.filter((other) => other === text).length
      const same = writes.filter((other) => other.text === text)
      const done = same.filter((other) => other.execution === execution && other.ended < Infinity).length
      if ((step ? isKept(write) : execution === completedBy) && count < done) violate(EXACT, `lacks ${text}`)
      const most = Math.max(...same.map((one) => same.filter((other) => other.execution === one.execution).length))
      if (count > most && (step || !hasDetours)) violate(EXACT, `has ${text} ${count} times`)
      // A try that failed or was cut off stands until another of its step has written or succeeded.
      if (!step || count === 0 || isKept(write)) continue
      const successor = writes.find((other) =>
        other.step !== undefined && other.step.value !== step.value &&
        (other.step.key === step.key || (other.step.place === step.place && !hasDetours)) && texts.includes(other.text)
      )
      if (successor || successOf(step.key) !== undefined) violate("an earlier try is retracted", `still has ${text}`)
    }
  }
}
