// Installs the dependencies if they are missing or older than the lockfile, so that a fresh clone needs one command.
import { execSync } from "node:child_process"
import { existsSync, readFileSync } from "node:fs"
import { fileURLToPath } from "node:url"

const root = new URL("..", import.meta.url)
const packagesIn = (path) => JSON.parse(readFileSync(new URL(path, root), "utf8")).packages

const isInstalled = () => {
  if (!existsSync(new URL("node_modules/.package-lock.json", root))) return false
  const installed = packagesIn("node_modules/.package-lock.json")
  return Object.entries(packagesIn("package-lock.json"))
    .filter(([path, { optional }]) => path.startsWith("node_modules/") && !optional)
    .every(([path, { version }]) => installed[path] !== undefined && installed[path].version === version)
}

if (!isInstalled()) {
  console.error("Installing dependencies. SQLite may have to be compiled, which takes a minute or two.")
  execSync("npm ci --include=dev", { cwd: fileURLToPath(root), stdio: ["ignore", 2, 2] })
}
