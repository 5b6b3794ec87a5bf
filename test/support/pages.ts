/** The code on a page of the manual. */
import { mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"

export interface Block {
  readonly language: string
  readonly code: string
  /** The line of its opening fence. */
  readonly line: number
}

export const blocksOf = (page: string | URL): Array<Block> => {
  const text = readFileSync(page, "utf8")
  return [...text.matchAll(/^[ \t]*(`{3,})(\w*).*\n([^]*?)^[ \t]*\1[ \t]*\r?$/gm)]
    .map(({ 2: language, 3: code, index }) => ({
      language: language!,
      code: code!,
      line: text.slice(0, index).split("\n").length
    }))
}

/**
 * Writes each TypeScript block as a module, and gives their paths. One whose first line is a comment such as
 * `// tasks.ts` gets that name. Each is padded with blank lines, so that its lines have the page's numbers.
 */
export const writeModules = (page: string | URL, folder: string, edit = (code: string) => code): Array<string> => {
  mkdirSync(folder, { recursive: true })
  return blocksOf(page).filter(({ language }) => ["ts", "tsx", "typescript"].includes(language))
    .map(({ code, language, line }) => {
      const name = /^\s*\/\/ ([\w.-]+\.tsx?)\s*\n/.exec(code)?.[1] ?? `${line}.${language === "tsx" ? "tsx" : "ts"}`
      writeFileSync(join(folder, name), "\n".repeat(line) + edit(code), { flag: "wx" })
      return join(folder, name)
    })
}
