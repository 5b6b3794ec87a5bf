import { execFile } from "node:child_process"
import { fileURLToPath } from "node:url"
import { promisify } from "node:util"
import { expect, it } from "vitest"

it("the saga example is killed during its undo, and another worker finishes it", { timeout: 240_000 }, async () => {
  const cwd = fileURLToPath(new URL("..", import.meta.url))
  const { stdout } = await promisify(execFile)(process.execPath, ["--import", "tsx", "examples/saga/main.ts"], { cwd })
  const [story, journal, ledger] = stdout.trim().split("\n\n").map((part) => part.split(/\n */).slice(1))
  expect(story!.slice(story!.findIndex((line) => line.includes("SIGKILL")) - 1)).toEqual([
    "worker 1: refund charge #3",
    "Worker 1 was killed with SIGKILL before the bank had answered.",
    "worker 2: refund charge #3: done before under this key, so not done again",
    "worker 2: cancel hotel #2",
    "worker 2: cancel flight #1",
    "The run ended FAILED with SoldOut."
  ])
  expect(journal!.slice(3))
    .toEqual(["step car: FAILED", "undo payment: COMPLETED", "undo hotel: COMPLETED", "undo flight: COMPLETED"])
  expect(ledger).toEqual([
    "#1 book a flight to Lisbon",
    "#2 book a hotel in Lisbon",
    "#3 charge 480 euros",
    "#4 refund charge #3",
    "#5 cancel hotel #2",
    "#6 cancel flight #1"
  ])
})
