import { createNodeResolver, importX } from "eslint-plugin-import-x"
import typescript from "typescript-eslint"

const otherPackages = {
  regex:
    "^(\\.\\./)+(core|sql|sqlite|postgres|testing|promise|ai|http|http-retry|react|dashboard|cli|bench)/src|^perdure/(?!http/client$).+/",
  message: "Import another package by its public name."
}

/** The folders of the core's internals. Each may import only those before it. */
const layers = ["util", "state", "values", "transitions", "commit", "claim", "client", "replay", "executor"]

const nodeModules = { regex: "^node:", message: "The core runs anywhere, so it imports no Node.js module." }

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
  { files: ["packages/core/src/**"], rules: restrict(nodeModules) },
  ...layers.slice(0, -1).map((layer, index) => ({
    files: [`packages/core/src/internal/${layer}/**`],
    rules: restrict(nodeModules, {
      regex: `^\\.\\./(${layers.slice(index + 1).join("|")})/`,
      message: "Data flows one way: a folder imports only those below it."
    })
  })),
  { files: ["**/test/**"], rules: { "@typescript-eslint/no-explicit-any": "off" } }
)
