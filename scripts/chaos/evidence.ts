/** What a chaos run leaves behind, and the indexes that the judge reads it by. */
import * as Arr from "effect/Array"
import type { Runs } from "perdure"
import type { Line } from "../../test/support/ledger.ts"
import type { Fact, Numbered } from "./facts.ts"
import type { Round } from "./workload.ts"

/** A row of the application's table. */
export interface Posting {
  readonly run: string
  readonly kind: "charge" | "refund"
  readonly execution: string
}

export interface Evidence {
  readonly rounds: ReadonlyArray<Round>
  readonly lines: ReadonlyArray<Line<Fact>>
  readonly postings: ReadonlyArray<Posting>
  /** The runs as the engine reports them at the end. All the rest is known without asking it. */
  readonly runs: ReadonlyArray<Runs.Run>
  /** The output of each worker that died by itself, with its exit code or signal. */
  readonly deaths: ReadonlyArray<string>
  readonly logs: string
  readonly password: string | undefined
}

/** What the ledger has on one step of one run. */
export interface StepHistory {
  readonly name: string
  readonly starts: ReadonlyArray<Numbered<"start">>
  readonly seen: ReadonlyArray<Numbered<"seen">>
  /** The execution whose result the run was given first. */
  readonly recorded: { readonly start: Numbered<"start">; readonly end: Numbered<"end"> } | undefined
}

export class Dossier {
  readonly runs: ReadonlyMap<string, Runs.Run>
  readonly orders: Round["orders"]
  readonly chats: Round["chats"]
  readonly steps: ReadonlyArray<StepHistory>
  private readonly byType: Record<string, ReadonlyArray<Numbered>>
  private readonly byName: ReadonlyMap<string, StepHistory>

  constructor(readonly evidence: Evidence) {
    this.runs = new Map(evidence.runs.map((run) => [run.id, run]))
    this.orders = evidence.rounds.flatMap(({ orders }) => orders)
    this.chats = evidence.rounds.flatMap(({ chats }) => chats)
    this.byType = Arr.groupBy(evidence.lines.map((line, index) => ({ ...line, index })), ({ type }) => type)
    const nameOf = ({ run, step }: { run: string; step: string }): string => `${run} ${step}`
    const seenOf = Arr.groupBy(this.lines("seen"), nameOf)
    const ends = new Map(this.lines("end").map((end) => [end.execution, end]))
    this.steps = Object.entries(Arr.groupBy(this.lines("start"), nameOf)).map(([name, starts]) => {
      const seen: StepHistory["seen"] = seenOf[name] ?? []
      const start = starts.find(({ execution }) => execution === seen[0]?.execution)
      const end = start && ends.get(start.execution)
      return { name, starts, seen, recorded: start && end && { start, end } }
    })
    this.byName = new Map(this.steps.map((step) => [step.name, step]))
  }

  lines<Type extends Fact["type"]>(type: Type): ReadonlyArray<Numbered<Type>> {
    return (this.byType[type] ?? []) as ReadonlyArray<Numbered<Type>>
  }

  step(run: string, step: string): StepHistory | undefined {
    return this.byName.get(`${run} ${step}`)
  }

  /** The starts of steps that some run had already been given the result of. */
  lateStarts(): Array<Numbered<"start">> {
    return this.steps.flatMap(({ starts, seen: [first] }) => starts.filter(({ index }) => first && index > first.index))
  }

  /**
   * An executor looks at its lease and then starts a step. A SIGSTOP between the two holds the start back until the
   * thaw, and no engine can prevent that. So a late start is excused if the run had asked for the step before its
   * worker froze, and another worker made the record. One that was asked for after the thaw is not.
   */
  wasFrozenOnItsWay({ pid, askedAt, index, run, step }: Numbered<"start">): boolean {
    const thaw = this.lines("thaw").findLast((thaw) => thaw.worker === pid && thaw.index < index)
    return thaw !== undefined && askedAt < thaw.at && this.step(run, step)!.recorded?.start.pid !== pid
  }

  /**
   * The most steps that were under way at once in each queue and key. Only recorded executions count: the fence lets a
   * result in only if its run has held its slot since the step began, while a frozen worker's slot goes to another.
   */
  peaks(): Map<string, number> {
    const changes = this.steps
      .flatMap(({ recorded }) => recorded ? [recorded] : [])
      .flatMap(({ start: { slot, index }, end }) => [{ slot, index, by: 1 }, { slot, index: end.index, by: -1 }])
      .sort((a, b) => a.index - b.index)
    const usage = new Map<string, number>()
    const peaks = new Map<string, number>()
    for (const { slot, by } of changes) {
      const now = (usage.get(slot) ?? 0) + by
      const queue = slot.split("/")[0]!
      usage.set(slot, now)
      peaks.set(queue, Math.max(peaks.get(queue) ?? 0, now))
    }
    return peaks
  }
}
