/** Stands in for your application's own build: it bundles a folder's page, and serves the files from memory. */
import { HttpRouter, HttpServerResponse } from "@effect/platform"
import { Effect } from "effect"
import { fileURLToPath } from "node:url"
import { build, type Rollup } from "vite"

export const bundlePage = (folder: URL) => Effect.promise(async () => {
  const { output } = await build({
    root: fileURLToPath(folder),
    logLevel: "error",
    resolve: { alias: { "perdure/react": fileURLToPath(import.meta.resolve("perdure/react")) } },
    build: { write: false }
  }) as Rollup.RollupOutput

  return HttpRouter.fromIterable(output.map((file) =>
    HttpRouter.makeRoute(
      "GET",
      file.fileName === "index.html" ? "/" : `/${file.fileName}`,
      file.type === "chunk"
        ? HttpServerResponse.text(file.code, { contentType: "text/javascript" })
        : HttpServerResponse.text(String(file.source), { contentType: "text/html" })
    )
  ))
})
