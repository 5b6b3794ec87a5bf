/** Lays help out to fit a terminal. */
export type Entry = readonly [term: string, description: string]

const WIDTH = 100

export const wrap = (text: string, indent: number): string =>
  text.replace(new RegExp(`(?=.{${WIDTH - indent + 1}})(.{1,${WIDTH - indent}}) `, "gy"), `$1\n${" ".repeat(indent)}`)

/** A titled paragraph, or none if there are no entries. */
export const list = (title: string, entries: ReadonlyArray<Entry>): Array<string> => {
  const width = Math.max(...entries.map(([term]) => term.length))
  const lines = entries.map(([term, description]) => `  ${term.padEnd(width)}  ${wrap(description, width + 4)}`)
  return entries.length === 0 ? [] : [[title, ...lines].join("\n")]
}
