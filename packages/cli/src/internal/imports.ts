/** How a process that `dev --watch` has started tells it which files the user's code depends on. */
import { statSync, writeSync } from "node:fs"
import { sep } from "node:path"
import { fileURLToPath } from "node:url"

/** The variable that marks such a process. */
export const WATCHED = "PERDURE_WATCHED"

/** The pipe that it reports on, with a JSON line for each report. */
export const REPORTS = 3

export type Report = readonly [path: string, stamp: string] | "stopping"

/** It differs after any edit, and when a file comes or goes. */
export const stampOf = (path: string): string => {
  try {
    const stats = statSync(path)
    return stats.isFile() ? `${stats.ino} ${stats.mtimeMs} ${stats.size}` : ""
  } catch {
    return ""
  }
}

/** The write is synchronous, so it arrives even if the file then ends the process or hangs it. */
export const report = (message: Report): void => {
  try {
    writeSync(REPORTS, `${JSON.stringify(message)}\n`)
  } catch {
    // The watcher has gone, and this process is about to follow it.
  }
}

const PERDURE = fileURLToPath(new URL("../..", import.meta.url))

/** A file is stamped before it is read, so an edit between the two is not missed. */
export const reportFile = (path: string): void => {
  if (!path.includes(`${sep}node_modules${sep}`) && !path.startsWith(PERDURE)) report([path, stampOf(path)])
}

/** An import that is not there may yet be written, under any of the names that it could have. */
export const reportMissing = (path: string): void => {
  const endings = ["", ".ts", ".tsx", ".js", `${sep}index.ts`, `${sep}index.js`]
  for (const name of [path.replace(/js(x?)$/, "ts$1"), ...endings.map((ending) => path + ending)]) reportFile(name)
}
