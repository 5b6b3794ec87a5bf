import { expect, it } from "vitest"
import { runScript } from "./support/scripts.ts"

it("the outage example posts each failure to a webhook, and repairs them all once", async () => {
  const { status, stdout } = await runScript("examples/outage/main.ts", [])
  expect(String(stdout).split("\n")).toEqual([
    expect.stringMatching(/^The pager heard of 200 runs.*task "order" is FAILED. Error: HTTP 503 for order \d+$/),
    "200 runs of order failed with: Error: HTTP 503 for order #",
    "The repair continued 200 runs, and skipped 0.",
    "A second one continued 0 runs, and skipped 200.",
    "200 orders were charged, with 200 charges.",
    "Order 137 has these runs: COMPLETED, FAILED",
    ""
  ])
  expect(status).toBe(0)
})
