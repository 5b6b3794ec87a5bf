import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { expect, it } from "vitest"
import { bundled } from "../support/bundled.ts"

it("the tenants example serves customers in turn, within the rate limit, and gives each a schedule", async () => {
  const { stdout } = await promisify(execFile)(process.execPath, [await bundled("examples/tenants/main.ts")])

  const calls = [...stdout.matchAll(/^([\d.]+)s {2}(\w+): syncing/gm)].map(([, at, who]) => ({ at: Number(at), who }))
  expect(calls).toHaveLength(11)
  expect(calls.slice(0, 3).map(({ who }) => who).sort()).toEqual(["acme", "birch", "cedar"])
  expect(calls.filter(({ at }, index) => at < Math.floor(index / 4))).toEqual([])

  expect(stdout).toMatch(/digest:cedar \(Asia\/Tokyo\) is next due at \S+T23:00:00/)
  expect(stdout.match(/is next due/g)).toHaveLength(3)
  expect(stdout).toMatch(/cedar: digest sent[^]*digest:cedar is paused/)
}, 120_000)
