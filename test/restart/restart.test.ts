import { join } from "node:path"
import { expect, it } from "vitest"
import { Ledger } from "../support/ledger.ts"
import { runScript, scratchFolder } from "../support/scripts.ts"
import { postgresUrl } from "../support/storages.ts"

it("finishes a workflow on a SQLite file through four SIGKILLs, and runs no recorded step twice", async () => {
  const folder = scratchFolder()
  for (const point of ["after charge", "in label", "in the wait", "after ship"]) {
    expect(await runScript("test/restart/killed.ts", [folder, point])).toMatchObject({ status: "SIGKILL" })
  }
  const { status, stdout } = await runScript("test/restart/killed.ts", [folder])
  const results = ["reserve", "charge", "pack", "label", "approved", "ship"]
  expect([status, JSON.parse(`${stdout}`)]).toEqual([0, { attempt: 1, results }])

  // Only the step that was cut off before its record ran again.
  const ran = new Ledger<{ step: string }>(join(folder, "ledger")).read().map(({ step }) => step)
  expect(ran).toEqual(["reserve", "charge", "pack", "label", "label", "ship"])
}, 300_000)

it.each(["memory", "sqlite", "postgres"])("lets a process end by itself after shutdown (%s)", async (kind) => {
  const place = kind === "postgres" ? postgresUrl() : join(scratchFolder(), "app.db")
  const { status, stdout, stderr } = await runScript("test/restart/leaving.ts", [kind, place, `leaving_${Date.now()}`])
  expect({ status, stderr, stdout: `${stdout}` }).toEqual({ status: 0, stderr: "", stdout: `{"timers":0}\n` })
}, 120_000)
