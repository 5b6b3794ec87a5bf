/** Programs that are run as a user would run them, to their end. */
import { spawn } from "node:child_process"
import { mkdtempSync, rmSync } from "node:fs"
import { tmpdir } from "node:os"
import { join } from "node:path"
import { fileURLToPath } from "node:url"
import { onTestFinished } from "vitest"
import { bundled } from "./bundled.ts"

export interface Ended {
  /** The exit code, or the signal. */
  readonly status: number | NodeJS.Signals
  readonly stdout: Buffer
  readonly stderr: string
}

/** A signal to send when the program's stderr first matches. */
export interface Stop {
  readonly when: RegExp
  readonly signal: NodeJS.Signals
}

const runNode = (args: ReadonlyArray<string>, stop?: Stop): Promise<Ended> =>
  new Promise((resolve) => {
    const cwd = fileURLToPath(new URL("../..", import.meta.url))
    const child = spawn(process.execPath, args, { cwd })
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

/** Runs a script from its bundle, given its path in the repository. */
export const runScript = async (script: string, args: ReadonlyArray<string>, stop?: Stop): Promise<Ended> =>
  runNode([await bundled(script), ...args], stop)

/** Runs a script that starts others. Each of them takes seconds to load. */
export const runWithTsx = (script: string, args: ReadonlyArray<string>): Promise<Ended> =>
  runNode(["--import", "tsx", script, ...args])

/** A folder that goes when the test ends. */
export const scratchFolder = (): string => {
  const folder = mkdtempSync(join(tmpdir(), "perdure-"))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}
