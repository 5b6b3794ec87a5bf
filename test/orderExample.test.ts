import { Effect, Layer } from "effect"
import { join } from "node:path"
import { Client, Runs } from "perdure"
import { SqliteStorage } from "perdure/sqlite"
import { expect, it } from "vitest"
import { runWithTsx, scratchFolder } from "./support/scripts.ts"

it("the order demo outlives its worker, prints a timeline, and leaves runs to look at", async () => {
  const folder = scratchFolder()
  const { status, stdout, stderr } = await runWithTsx("examples/order/main.ts", [folder])
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" })
  const story = ["↻ charge card", "✓ charge card", "kill -9", "approves", "COMPLETED", "█", "none of them ran again"]
  expect(`${stdout}`).toMatch(new RegExp(story.join("[^]*")))
  for (const step of ["reserve stock", "charge card"]) expect(`${stdout}`.split(`✓ ${step}`)).toHaveLength(2)

  const client = Layer.provide(Client.layer(), SqliteStorage.layer({ filename: join(folder, "demo.db") }))
  const { items } = await Effect.runPromise(Effect.provide(Runs.page({ task: "fulfil-order" }), client))
  expect(items.map(({ status }) => status).sort()).toEqual(["CANCELED", "COMPLETED", "DELAYED", "FAILED", "WAITING"])
}, 300_000)
