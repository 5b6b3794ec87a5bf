/** Bundles and runs the code of docs/web-frameworks.md. */
import { execFile } from "node:child_process"
import { mkdtempSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { promisify } from "node:util"
import { describe, expect, inject, it } from "vitest"
import { bundled } from "./support/bundled.ts"
import { writeModules } from "./support/pages.ts"
import { freePort } from "./support/postgres.ts"
import { soon, startNode } from "./support/servers.ts"

const env = { PERDURE_SECRET_KEY: "a-key-for-this-test-only" }
const headers = { authorization: `Bearer ${env.PERDURE_SECRET_KEY}`, "content-type": "application/json" }

const newProject = (port = 0): string => {
  const folder = mkdtempSync(join(inject("generatedFolder"), "web-"))
  const page = new URL("../docs/web-frameworks.md", import.meta.url)
  writeModules(page, folder, (code) => code.replace("3000", `${port}`))
  return folder
}

const NEXT = `
  import { POST } from "./route.ts"
  import { runtime } from "./shared.ts"
  const init = { method: "POST", headers: ${JSON.stringify(headers)}, body: '{ "payload": "Ada" }' }
  console.log(await (await POST(new Request("http://127.0.0.1/perdure/api/tasks/greet/trigger", init))).text())
  await runtime.dispose()`

describe("the guide to web frameworks", { timeout: 300_000 }, () => {
  it.each(["express", "hono"])("has a server on %s that runs tasks, mounts the API, and shuts down", async (name) => {
    const port = await freePort()
    const folder = newProject(port)
    const server = startNode([await bundled(join(folder, `${name}.ts`))], folder, env)
    const call = (path: string, init?: RequestInit) => fetch(`http://127.0.0.1:${port}${path}`, init)

    await soon(async () => (await call("/perdure")).text()).toContain("<title>Perdure")
    expect(await (await call("/greet/Ada", { method: "POST" })).json()).toBe("Hello, Ada")
    expect((await call("/perdure/api/runs")).status).toBe(401)

    const body = JSON.stringify({ payload: "Bo" })
    const { id } = await (await call("/perdure/api/tasks/greet/trigger", { method: "POST", headers, body })).json()
    expect(await (await call(`/perdure/api/runs/${id}/events`, { headers })).text()).toContain("Hello, Bo")

    expect(await server.stop("SIGTERM")).toBe(0)
  })

  it("has a route handler for Next.js that answers a request", async () => {
    const folder = newProject()
    writeFileSync(join(folder, "next.ts"), NEXT)
    const options = { cwd: folder, env: { ...process.env, ...env } }
    const { stdout } = await promisify(execFile)(process.execPath, [await bundled(join(folder, "next.ts"))], options)
    expect(JSON.parse(stdout)).toMatchObject({ taskId: "greet" })
  })
})
