import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { execFile } from "node:child_process"
import { fileURLToPath } from "node:url"
import { freshFile } from "../../../test/support/storages.ts"

const root = fileURLToPath(new URL("../../..", import.meta.url))

const runExample = (...args: Array<string>) =>
  Effect.async<{ signal: string | undefined; lines: Array<string>; errors: string }>((resume, signal) => {
    const command = ["--import", "tsx", "examples/agent/main.ts", ...args]
    execFile(process.execPath, command, { cwd: root, signal }, (error, out, errors) => {
      const lines = out.split("\n").filter((line) => /^(Paid|It is)/.test(line))
      resume(Effect.succeed({ signal: error?.signal, lines, errors }))
    })
  })

it.scopedLive(
  "the example agent, killed in its third model call, pays for neither of the first two again",
  () =>
    Effect.gen(function*() {
      const file = yield* freshFile
      expect(yield* runExample(file, "3"))
        .toEqual({ signal: "SIGKILL", lines: ["Paid for model call 1", "Paid for model call 2"], errors: "" })
      expect(yield* runExample(file))
        .toEqual({ lines: ["Paid for model call 3", "It is 4 °C in Oslo. It is 31 °C in Cairo."], errors: "" })
    }),
  300_000
)
