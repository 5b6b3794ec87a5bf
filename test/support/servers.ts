/** Programs that go on until they are stopped. */
import { spawn } from "node:child_process"
import { once } from "node:events"
import { expect, onTestFinished } from "vitest"

export interface Running {
  /** All that it has printed. */
  output(): string
  /** Sends a signal, and gives the exit code or the signal that ended it. */
  stop(signal: NodeJS.Signals): Promise<number | NodeJS.Signals>
}

/** Starts Node.js with these arguments. It is killed when the test ends. */
export const startNode = (args: ReadonlyArray<string>, cwd: string, env: Record<string, string> = {}): Running => {
  const child = spawn(process.execPath, args, { cwd, env: { ...process.env, ...env } })
  const ended = once(child, "close").then(([code, signal]) => signal ?? code)
  let output = ""
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding("utf8").on("data", (text) => output += text)
  const stop = (signal: NodeJS.Signals) => (child.kill(signal), ended)
  onTestFinished(async ({ task }) => {
    await stop("SIGKILL")
    if (task.result?.state === "fail") console.error(`node ${args.join(" ")} printed:\n${output}`)
  })
  return { output: () => output, stop }
}

/** An assertion that is tried until it holds, for as long as a slow machine may take to start a process. */
export const soon = <A>(read: () => A | Promise<A>) => expect.poll(read, { timeout: 120_000 })
