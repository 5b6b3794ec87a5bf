import { execFileSync } from "node:child_process"
import { createHash } from "node:crypto"
import * as fs from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { runScript, scratchFolder } from "./support/scripts.ts"

const SCRIPT = "examples/checksum/main.ts"
const sha256 = (content: string) => createHash("sha256").update(content).digest("hex")

describe("the checksum example", { timeout: 300_000 }, () => {
  it("goes on where it stopped after Ctrl-C and after a kill, with 2,100 files and a large one", async () => {
    const [folder, state] = [scratchFolder(), scratchFolder()]
    const names = Array.from({ length: 2100 }, (_, n) => `${n}.txt`).sort()
    for (const name of names) fs.writeFileSync(join(folder, name), name)
    fs.mkdirSync(join(folder, "video"))
    fs.writeFileSync(join(folder, "video/zeros"), "")
    fs.truncateSync(join(folder, "video/zeros"), 2 ** 30)

    const stopped = await runScript(SCRIPT, [folder, state], { when: /Read 250/, signal: "SIGINT" })
    expect(stopped).toMatchObject({ status: 130, stderr: expect.stringContaining("Run the same command") })
    expect(await runScript(SCRIPT, [folder, state], { when: /Read 250/, signal: "SIGKILL" })).toMatchObject({
      status: "SIGKILL"
    })

    const { status, stdout, stderr } = await runScript(SCRIPT, [folder, state])
    const zeros = "49bc20df15e412a64472421e13fe86ff1c5165e18b2afccf160d4dc19fe68a14  video/zeros\n"
    expect([status, `${stdout}`]).toEqual([0, names.map((name) => `${sha256(name)}  ${name}\n`).join("") + zeros])
    // Each stop can lose the 16 files that were in hand.
    expect(Number(/Checksummed 2101 files: (\d+) read this time/.exec(stderr)![1])).toBeLessThanOrEqual(
      2101 - 2 * (250 - 16)
    )
    expect(fs.readdirSync(state)).toEqual([])
  })

  it("copes with odd names, links, pipes, what it cannot read, and its own state", async () => {
    const folder = scratchFolder()
    const rawName = process.platform === "linux" ? ["not utf8 \xff"] : []
    for (const name of ["-rf", "a\nb", "back\\slash", Buffer.from("日本").toString("latin1"), ...rawName]) {
      fs.writeFileSync(Buffer.from(`${folder}/${name}`, "latin1"), "")
    }
    fs.symlinkSync(folder, join(folder, "loop\x1b[2J"))
    execFileSync("mkfifo", [join(folder, "pipe")])
    // Not even root can open a path that is too long. It is made by moving one deep folder into another.
    const levels = Array(process.platform === "linux" ? 12 : 3).fill("d".repeat(200))
    const [outer, inner] = [join(folder, "deep", ...levels), join(folder, "inner")]
    for (const path of [outer, join(inner, ...levels)]) fs.mkdirSync(path, { recursive: true })
    fs.renameSync(inner, join(outer, "inner"))

    const { status, stdout, stderr } = await runScript(SCRIPT, [folder, join(folder, "state")])
    fs.renameSync(join(outer, "inner"), inner)
    const empty = sha256("")
    expect(stdout.toString("latin1").split("\n")).toEqual([
      `${empty}  -rf`,
      `\\${empty}  a\\nb`,
      `\\${empty}  back\\\\slash`,
      ...rawName.map((name) => `${empty}  ${name}`),
      `${empty}  ${Buffer.from("日本").toString("latin1")}`,
      ""
    ])
    expect(stderr).toContain("Skipped loop?[2J: not a regular file")
    expect(stderr).toMatch(/Cannot read deep\/.*: ENAMETOOLONG[^]*2 skipped, 1 unreadable/)
    expect(status).toBe(1)
  })

  it.each([
    ["no path", [], "Usage"],
    ["a path that does not exist", ["no such folder"], "ENOENT"],
    ["a file", ["package.json"], "ENOTDIR"]
  ])("refuses %s", async (_, args, message) => {
    expect(await runScript(SCRIPT, args)).toMatchObject({ status: 2, stderr: expect.stringContaining(message) })
  })
})
