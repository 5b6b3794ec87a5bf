/** How the demo looks in a terminal. */
import type { Runs } from "perdure"

const codes = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 }
type Style = keyof typeof codes

const hasColors = process.stdout.isTTY && process.stdout.hasColors()
export const paint = (style: Style, text: string): string => hasColors ? `\x1b[${codes[style]}m${text}\x1b[0m` : text

const marks = {
  info: paint("cyan", "●"),
  done: paint("green", "✓"),
  failed: paint("yellow", "↻"),
  killed: paint("red", "✗")
}

let startedAt: number | undefined

/** Prints one event, with the time since the first. */
export const tell = (who: string, mark: keyof typeof marks, what: string, aside = ""): void => {
  const seconds = ((Date.now() - (startedAt ??= Date.now())) / 1000).toFixed(1)
  const line = `  ${paint("dim", `${seconds.padStart(4)}s  ${who.padEnd(8)}`)}  ${marks[mark]} ${what}`
  console.log(aside ? `${line}  ${paint("dim", aside)}` : line)
}

const WIDTH = 52
const waits: Partial<Record<Runs.JournalItem["kind"], string>> = {
  backoff: "back off",
  waitForRuns: "wait for children",
  waitForToken: "wait for approval",
  waitForTime: "wait 1 second"
}

/** Draws the steps and waits of a journal as bars, with a line through the moment of the kill. */
export const chart = (journal: ReadonlyArray<Runs.JournalItem>, killedAt: Date): string => {
  const items = journal.filter(({ kind }) => kind === "step" || kind in waits)
    .sort((a, b) => +a.startedAt - +b.startedAt)
  const [from, to] = [+items[0]!.startedAt, +items.at(-1)!.finishedAt!]
  const column = (time: Date): number => Math.round((+time - from) / (to - from) * (WIDTH - 1))
  const rows = items.map(({ kind, name, status, startedAt, finishedAt }) => {
    const bar = kind !== "step" ? paint("dim", "·") : status === "FAILED" ? paint("yellow", "▒") : paint("green", "█")
    const cells = Array<string>(WIDTH).fill(" ").fill(bar, column(startedAt), column(finishedAt!) + 1)
    if (kind !== "step" || cells[column(killedAt)] === " ") cells[column(killedAt)] = paint("red", "│")
    return `  ${(waits[kind] ?? name).padEnd(19)}${cells.join("")}`.trimEnd()
  })
  return [" ".repeat(18 + column(killedAt)) + paint("red", "SIGKILL"), ...rows].join("\n")
}
