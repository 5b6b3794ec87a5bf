/** `perdure init`. */
import * as Args from "@effect/cli/Args"
import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import { lstatSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { basename, dirname, join, resolve } from "node:path"
import { failed, misused } from "../internal/exit.ts"
import { argument } from "../internal/options.ts"
import { packed } from "../internal/pack.ts"
import { dependencies, devDependencies, settingsFor, sources, TARBALL } from "../internal/template.ts"
import { print, safeLine } from "../internal/terminal.ts"

type Declared = Partial<Record<"dependencies" | "devDependencies", Record<string, string>>>

const quoted = (word: string): string => /^[\w@./:-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`

const packageNameOf = (folder: string): string =>
  basename(resolve(folder)).toLowerCase().match(/[a-z\d]+/g)?.join("-") ?? "tasks"

/** The packages that a package.json of the user's has. */
const declaredIn = (path: string) =>
  Effect.try({
    try: () => {
      const own = JSON.parse(readFileSync(path, "utf8").trimStart()) as Declared
      return Object.keys({ ...own.dependencies, ...own.devDependencies })
    },
    catch: (error) => failed(`${path} cannot be read: ${(error as Error).message}`)
  })

const install = (command: string, wanted: typeof dependencies, declared: ReadonlyArray<string>): Array<string> => {
  const missing = Object.entries(wanted).filter(([name]) => !declared.includes(name))
  return missing.length > 0 ? [[command, ...missing.map(([name, range]) => `"${name}@${range}"`)].join(" ")] : []
}

/** A package.json of the user's has neither the scripts nor, it may be, the packages. */
const nextSteps = (folder: string, declared: ReadonlyArray<string> | undefined): Array<string> => [
  ...resolve(folder) === resolve(".") ? [] : [`cd ${quoted(folder.replace(/^-/, "./-"))}`],
  ...declared === undefined ? ["npm install", "npm test", "npm run dev"] : [
    ...install("npm install", dependencies, declared),
    ...install("npm install --save-dev", devDependencies, declared),
    "npx vitest run tasks.test.ts",
    "npx perdure dev tasks.ts --watch"
  ]
]

const folder = argument("dir", "The project's folder, which is made if need be. Default: this one.").pipe(
  Args.withDefault(".")
)

export const init = Command.make("init", { folder }, ({ folder }) =>
  Effect.gen(function*() {
    const onDisk = <A>(act: () => A) =>
      Effect.try({ try: act, catch: (error) => failed(`Cannot write in ${folder}: ${(error as Error).message}`) })
    const settings = settingsFor(packageNameOf(folder))
    const there = yield* onDisk(() =>
      [...Object.keys({ ...sources, ...settings }), TARBALL].filter((name) =>
        lstatSync(join(folder, name), { throwIfNoEntry: false })
      )
    )
    const clash = there.find((name) => name in sources)
    if (clash) return yield* misused(`${join(folder, clash)} exists, so nothing was written. Name another folder.`)

    const declared = there.includes("package.json") ? yield* declaredIn(join(folder, "package.json")) : undefined
    const needsTarball = !declared?.includes("perdure") && !there.includes(TARBALL)
    const files = Object.entries({ ...sources, ...settings, ...needsTarball && { [TARBALL]: yield* packed } })
      .filter(([name]) => !there.includes(name))
    yield* onDisk(() => {
      for (const [name, content] of files) {
        mkdirSync(dirname(join(folder, name)), { recursive: true })
        writeFileSync(join(folder, name), content, { flag: "wx" })
      }
    })

    yield* print([
      `Wrote ${files.map(([name]) => name).join(", ")}.`,
      ...there.length > 0 ? [`Kept your ${there.join(", ")}.`] : [],
      ...there.includes(".gitignore") ? ["See that .gitignore has .perdure and .env."] : [],
      ...needsTarball ? [`Perdure is not on the npm registry yet, so it installs from ${TARBALL}. Commit it.`] : [],
      "\nNext:",
      ...nextSteps(folder, declared).map((step) => `  ${safeLine(step)}`),
      `\nThen, in another terminal:\n  npx perdure trigger greet '{"name":"Ada"}' --wait`
    ].join("\n"))
  }))
