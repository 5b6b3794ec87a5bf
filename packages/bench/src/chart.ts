import { figure, type Result, storeNames } from "./report.ts"
import type { Workload } from "./workloads.ts"

const panels: ReadonlyArray<readonly [Workload, string]> = [
  ["drain", "Runs a second"],
  ["steps", "Recorded steps a second"],
  ["fanout", "Children of one parent a second"]
]

const [WIDTH, LABELS, BARS, ROW] = [760, 250, 430, 24]

/** A bar chart of the throughput workloads, as SVG. */
export const chart = (results: ReadonlyArray<Result>): string => {
  const parts: Array<string> = []
  let y = 8
  for (const [workload, title] of panels) {
    const bars = results.flatMap((result) => {
      const value = result.medians[workload]
      return value === undefined ? [] : [{ ...result, value }]
    }).sort((a, b) => b.value - a.value)
    parts.push(`<text x="16" y="${y += ROW}" font-weight="600">${title}</text>`)
    for (const { name, store, value } of bars) {
      const length = Math.max(1, Math.round(value / bars[0]!.value * BARS))
      y += ROW
      parts.push(
        `<text x="${LABELS - 10}" y="${y}" text-anchor="end">${name}, ${storeNames[store]}</text>`,
        `<rect x="${LABELS}" y="${y - 13}" width="${length}" height="16" rx="2" fill="${
          name === "Perdure" ? "#4f46e5" : "#b6bcc8"
        }"/>`,
        `<text x="${LABELS + length + 8}" y="${y}">${figure(value)}</text>`
      )
    }
    y += ROW / 2
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${
    y + 8
  }" font-family="system-ui, sans-serif" ` +
    `font-size="13" fill="#1f2430">\n<rect width="100%" height="100%" fill="#fff"/>\n${parts.join("\n")}\n</svg>\n`
}
