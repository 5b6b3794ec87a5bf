/** Programs that are run as a user would run them, to their end. */
import { spawn } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { onTestFinished } from "vitest"

export interface Ended {
  /** The exit code, or the signal. */
  readonly status: number | NodeJS.Signals
  readonly stdout: Buffer
  readonly stderr: string
}

/** Runs a script, given its path in the repository. `stop` sends it a signal when its stderr first matches. */
export const runScript = (
  script: string,
  args: ReadonlyArray<string>,
  stop?: { readonly when: RegExp; readonly signal: NodeJS.Signals }
): Promise<Ended> =>
  new Promise((resolve) => {
    const cwd = fileURLToPath(new URL("../..", import.meta.url))
    const child = spawn(process.execPath, ["--import", "tsx", script, ...args], { cwd })
    onTestFinished(() => void child.kill("SIGKILL"))
    const chunks: Array<Buffer> = []
    let stderr = ""
    child.stdout.on("data", (chunk) => chunks.push(chunk))
    child.stderr.setEncoding("utf8").on("data", (chunk) => {
      stderr += chunk
      if (!child.killed && stop?.when.test(stderr)) child.kill(stop.signal)
    })
    child.once("close", (code, signal) => resolve({ status: signal ?? code!, stdout: Buffer.concat(chunks), stderr }))
  })

/** A folder that goes when the test ends. */
export const scratchFolder = (): string => {
  const folder = mkdtempSync(join(tmpdir(), "perdure-"))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}
