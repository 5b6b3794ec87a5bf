/** Counts verdicts by class and outcome. */
import { CLASSES, OUTCOMES, type Verdict } from "./judge.ts"

export class Tally {
  private readonly counts = new Map<string, number>()

  add(verdict: Verdict): void {
    for (const row of [verdict.class, "all"]) {
      for (const key of [row, `${row} ${verdict.outcome}`]) this.counts.set(key, this.count(key) + 1)
    }
  }

  /** From 0 to 1, and NaN for a class with no programs. */
  share(row: Verdict["class"] | "all", outcome: Verdict["outcome"]): number {
    return this.count(`${row} ${outcome}`) / this.count(row)
  }

  table(): string {
    const rows = ([...CLASSES, "all"] as const).map((row) => [
      row,
      `${this.count(row)}`,
      ...OUTCOMES.map((outcome) => this.count(`${row} ${outcome}`) ? percent(this.share(row, outcome)) : "-")
    ])
    const head = ["class", "programs", ...OUTCOMES]
    const pad = (cell: string, at: number) => at === 0 ? cell.padEnd(11) : cell.padStart(Math.max(head[at]!.length, 6))
    return [head, ...rows].map((cells) => cells.map(pad).join("  ")).join("\n")
  }

  private count(key: string): number {
    return this.counts.get(key) ?? 0
  }
}

const percent = (share: number): string => share < 0.001 ? "<0.1%" : `${(share * 100).toFixed(1)}%`
