/** The project that `perdure init` writes. */
import { manifest } from "./manifest.ts"

const tasks = `import { Effect, Schema } from "effect"
import { Step, Task, Wait } from "perdure"

export const Greet = Task.make({
  id: "greet",
  payload: Schema.Struct({ name: Schema.String }),
  retry: { maxAttempts: 3 },
  run: ({ name }) =>
    Effect.gen(function*() {
      // Put side effects in steps. Once a step is recorded, it never runs again.
      yield* Step.run("welcome", Effect.log(\`Welcome, \${name}\`))
      // Or "30 days". A wait outlives any restart.
      yield* Wait.for("3 seconds")
      return \`Hello, \${name}!\`
    })
})

// Options for \`perdure dev\` and \`perdure worker\`. With "strict", a run that cannot tell which
// recorded step is which stops for you to settle it, and does not guess.
export const executor = { replay: "strict" } as const
`

const test = `import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { TestExecutor } from "perdure/testing"
import { executor, Greet } from "./tasks.js"

it.effect("greets by name", () =>
  Effect.gen(function*() {
    // The clock is a test clock, so the wait takes no time.
    const greeting = yield* TestExecutor.fastForward(Greet.triggerAndWait({ name: "Ada" }))
    expect(greeting).toBe("Hello, Ada!")
  }).pipe(Effect.provide(TestExecutor.layer({ ...executor, tasks: [Greet] }))))
`

const jsonOf = (value: unknown): string => `${JSON.stringify(value, undefined, 2)}\n`

const versionsOf = (...names: ReadonlyArray<string>): Record<string, string> =>
  Object.fromEntries(names.map((name) => [name, manifest.peerDependencies[name] ?? manifest.devDependencies[name]!]))

/** Perdure is not on the npm registry, so a project installs it from this file. */
export const TARBALL: string = `vendor/perdure-${manifest.version}.tgz`

export const dependencies: Readonly<Record<string, string>> = {
  ...versionsOf("@effect/sql-sqlite-node", "effect"),
  perdure: `file:${TARBALL}`
}

export const devDependencies: Readonly<Record<string, string>> = versionsOf(
  "@effect/vitest",
  "@types/node",
  "typescript",
  "vitest"
)

/** These work only as a pair. */
export const sources: Readonly<Record<string, string>> = { "tasks.ts": tasks, "tasks.test.ts": test }

/** A project's own will do in place of any of these. */
export const settingsFor = (name: string): Readonly<Record<string, string>> => ({
  "package.json": jsonOf({
    name,
    private: true,
    type: "module",
    scripts: { dev: "perdure dev tasks.ts --watch", test: "vitest run", typecheck: "tsc" },
    dependencies,
    devDependencies
  }),
  "tsconfig.json": jsonOf({
    compilerOptions: { target: "ES2022", module: "Preserve", strict: true, skipLibCheck: true, noEmit: true }
  }),
  ".gitignore": "node_modules\n.perdure\n.env\n"
})
