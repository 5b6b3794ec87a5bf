/** Results as people read them. */
import { inspect } from "node:util"
import { safeLine, safeText } from "./terminal.ts"

type Cell = string | number | Date | ReadonlyArray<string> | undefined

const MAX_CELL = 60

/** In UTC, so that it matches the logs of every machine. */
export const timeOf = (date: Date): string => `${date.toISOString().slice(0, -5).replace("T", " ")}Z`

export const spanOf = (millis: number): string => {
  if (millis < 1000) return `${Math.max(Math.round(millis), 0)}ms`
  if (millis < 60_000) return `${Number((millis / 1000).toFixed(1))}s`
  const minutes = Math.floor(millis / 60_000)
  if (minutes < 60) return `${minutes}m ${Math.floor(millis / 1000) % 60}s`
  const hours = Math.floor(minutes / 60)
  return hours < 24 ? `${hours}h ${minutes % 60}m` : `${Math.floor(hours / 24)}d ${hours % 24}h`
}

export const spanBetween = (from: Date | undefined, to: Date | undefined): string | undefined =>
  from && to && spanOf(to.getTime() - from.getTime())

export const plural = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`

export const cut = (text: string, length: number): string => {
  const characters = Array.from(text)
  return characters.length > length ? `${characters.slice(0, length - 1).join("")}…` : text
}

const textOf = (cell: Cell): string => {
  if (cell instanceof Date) return timeOf(cell)
  return safeLine(typeof cell === "object" ? cell.join(", ") : String(cell ?? ""))
}

const WIDE = /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}\p{Emoji_Presentation}]/gu

/** About how many columns a terminal gives this text. */
const widthOf = (text: string): number => Array.from(text.replace(/\p{Mn}/gu, "").replace(WIDE, "  ")).length

/** Each entry of `columns` is a heading, and how to get its cell. Long cells are cut, unless it `isWhole`. */
export const table = <A>(
  items: ReadonlyArray<A>,
  columns: Record<string, (item: A) => Cell>,
  isWhole = false
): string => {
  const longest = isWhole ? Infinity : MAX_CELL
  const cells = Object.values(columns)
  const rows = [Object.keys(columns), ...items.map((item) => cells.map((of) => cut(textOf(of(item)), longest) || "-"))]
  const widths = cells.map((_, column) => rows.reduce((most, row) => Math.max(most, widthOf(row[column]!)), 0))
  return rows
    .map((row) => row.map((cell, column) => cell + " ".repeat(widths[column]! - widthOf(cell))).join("  ").trimEnd())
    .join("\n")
}

/** A name and a value on each line. Those with no value are left out. */
export const details = (fields: Record<string, Cell>): string => {
  const lines = Object.entries(fields).map(([name, cell]) => [name, textOf(cell)] as const).filter(([, text]) => text)
  const width = Math.max(...lines.map(([name]) => name.length))
  return lines.map(([name, text]) => `${name.padEnd(width)}  ${text}`).join("\n")
}

/** The indent keeps a line of the content from passing for a line of the command's. */
export const section = (title: string, content: string): string => `${title}\n${safeText(content).replace(/^/gm, "  ")}`

export const valueOf = (value: unknown): string =>
  inspect(value, { depth: 20, maxArrayLength: 1000, maxStringLength: 100_000 })

/** An error in a line, without its stack. */
export const summaryOf = (error: unknown): string =>
  error instanceof Error
    ? [error.name, error.message].filter(Boolean).join(": ")
    : inspect(error, { breakLength: Infinity })
