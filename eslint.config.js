import { createNodeResolver, importX } from "eslint-plugin-import-x"
import typescript from "typescript-eslint"

const otherPackages = {
  regex:
    "^(\\.\\./)+(core|sql|sqlite|postgres|testing|promise|ai|http|http-retry|react|dashboard|cli|bench)/src|^perdure/(?!http/client$).+/",
  message: "Import another package by its public name."
}

/** The folders of the core's internals. Each may import only those before it. */
const layers = [
  "runtime",
  "util",
  "state",
  "values",
  "transitions",
  "commit",
  "claim",
  "definitions",
  "engine",
  "queries",
  "commands",
  "replay",
  "operations",
  "tasks",
  "attempt",
  "executor",
  "check"
]

/** These public modules import nothing that could import them back. */
const publicModules = {
  regex: "^(\\.\\./)+(?!(Errors|StorageError|Storage|Serializer)\\.ts$)[A-Z]\\w*\\.ts$",
  caseSensitive: true,
  message: "Public modules import this file, so that would be a circle. Take the type from `types/`."
}

const effectRuntime = {
  regex: "^effect/(DefaultServices|FiberId|FiberRef|FiberRefs|FiberStatus|Runtime|RuntimeFlags|Scheduler)$",
  message: "Reach Effect's runtime through the core's `internal/runtime`."
}

const fiberInternals =
  /^(withFiberRuntime|getFiberRef|getCurrentFiber|addObserver|unsafePoll|unsafeInterruptAsFork|currentContext|unsafeMap|inheritAll|pg)$/

const nodeModules = { regex: "^node:", message: "The core runs anywhere, so it imports no Node.js module." }

const runtimeFolder = "packages/core/src/internal/runtime/**"

const above = (layer, path) => ({
  regex: `${path.replaceAll(".", "\\.")}(${layers.slice(layers.indexOf(layer) + 1).join("|")})/`,
  message: "Data flows one way: a folder imports only those below it."
})

const restrict = (...patterns) => ({ "no-restricted-imports": ["error", { patterns: [otherPackages, ...patterns] }] })

export default typescript.config(
  { ignores: ["dist", "**/node_modules", "**/.generated"] },
  ...typescript.configs.recommended,
  {
    rules: {
      "@typescript-eslint/no-unused-vars": ["error", { argsIgnorePattern: "^_", varsIgnorePattern: "^_" }],
      "@typescript-eslint/no-empty-object-type": ["error", { allowInterfaces: "with-single-extends" }],
      eqeqeq: "error",
      "require-yield": "off",
      ...restrict()
    }
  },
  {
    files: ["packages/*/src/**/*.{ts,tsx}"],
    plugins: { "import-x": importX },
    settings: {
      "import-x/extensions": [".ts", ".tsx"],
      "import-x/parsers": { "@typescript-eslint/parser": [".ts", ".tsx"] },
      "import-x/resolver-next": [createNodeResolver()]
    },
    rules: {
      "@typescript-eslint/explicit-module-boundary-types": "error",
      "import-x/no-cycle": ["error", { ignoreExternal: true }]
    }
  },
  {
    files: ["packages/*/src/**"],
    ignores: [runtimeFolder, "packages/bench/**"],
    rules: {
      ...restrict(effectRuntime),
      "no-restricted-syntax": ["error", {
        selector: `MemberExpression[property.name=${fiberInternals}]`,
        message: effectRuntime.message
      }, {
        selector: "MemberExpression[property.name='session'][object.property.name='execution']",
        message: "Take the session from what you were given, and not through a chain."
      }]
    }
  },
  { files: ["packages/core/src/**"], rules: restrict(nodeModules, effectRuntime, publicModules) },
  {
    files: ["packages/core/src/types/**"],
    rules: restrict(nodeModules, publicModules, above("values", "../internal/"))
  },
  ...layers.slice(0, -1).map((layer) => ({
    files: [`packages/core/src/internal/${layer}/**`],
    rules: restrict(nodeModules, publicModules, above(layer, "../"), ...layer === "runtime" ? [] : [effectRuntime])
  })),
  { files: ["**/test/**"], rules: { "@typescript-eslint/no-explicit-any": "off" } }
)
