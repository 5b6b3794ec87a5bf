// Opens the dashboard on the demo's runs. In a fresh clone it first builds, and runs the demo.
import { execSync } from "node:child_process"
import { existsSync } from "node:fs"
import { fileURLToPath } from "node:url"

const DATABASE = ".perdure/demo.db"

process.chdir(fileURLToPath(new URL("..", import.meta.url)))
const npm = (script) => execSync(`npm run --silent ${script}`, { stdio: "inherit" })

npm("build")
if (!existsSync(DATABASE)) npm("start")

process.argv.splice(2, 0, "dashboard", "--database", DATABASE)
await import("../dist/cli/bin.js")
