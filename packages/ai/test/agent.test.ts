import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { runScript } from "../../../test/support/scripts.ts"
import { freshFile } from "../../../test/support/storages.ts"

const runExample = (...args: Array<string>) =>
  Effect.map(Effect.promise(() => runScript("examples/agent/main.ts", args)), ({ status, stderr, stdout }) => ({
    signal: status === 0 ? undefined : status,
    lines: `${stdout}`.split("\n").filter((line) => /^(Paid|It is)/.test(line)),
    errors: stderr
  }))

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
