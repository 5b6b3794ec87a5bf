import { fileURLToPath } from "node:url"
import { defineConfig } from "vite"

const at = (path: string): string => fileURLToPath(new URL(path, import.meta.url))

export default defineConfig({
  root: at("."),
  // Relative addresses let an application mount the dashboard under any path.
  base: "./",
  resolve: { alias: { "perdure/react": at("../react/src/index.ts") } },
  build: {
    outDir: at("../../dist/dashboard"),
    emptyOutDir: true,
    assetsInlineLimit: 0,
    modulePreload: false,
    // The "use client" of perdure/react is for frameworks that render on a server.
    rollupOptions: { onwarn: (warning, warn) => warning.code === "MODULE_LEVEL_DIRECTIVE" || warn(warning) }
  }
})
