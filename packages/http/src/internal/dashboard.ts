/** Serves the dashboard's files. They hold no data, so they need no key, and the page can ask for it. */
import type { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import * as HttpServerResponse from "@effect/platform/HttpServerResponse"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import { existsSync } from "node:fs"
import { readFile } from "node:fs/promises"
// The banner of an ESM bundle declares a `createRequire` of its own, which a named import would clash with.
import nodeModule from "node:module"
import { extname, join, resolve } from "node:path"
import { fileURLToPath } from "node:url"
import { NotFound } from "../ApiError.ts"

/** In a bundle this file's address is the bundle's, or is missing, and what lies beside that is not ours to serve. */
const besideThisFile = (): string | undefined => {
  const [, root] =
    /^(file:.*)\/(?:dist\/http|packages\/http\/src)\/internal\/dashboard\.[jt]s$/.exec(import.meta.url) ?? []
  return root && fileURLToPath(root)
}

const installedFor = Option.liftThrowable((file: string): string =>
  join(nodeModule.createRequire(resolve(file)).resolve("perdure/package.json"), "..")
)

/** The folder of the dashboard's build: in this package, or in the one installed for the script or working folder. */
export const builtIn = (): string | undefined =>
  [besideThisFile(), ...[process.argv[1] ?? "_", "_"].map((file) => Option.getOrUndefined(installedFor(file)))]
    .flatMap((root) => root === undefined ? [] : join(root, "dist", "dashboard"))
    .find((folder) => existsSync(join(folder, "index.html")))

const POLICY = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; font-src 'self'; " +
  "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"

const contentTypes = new Map([
  [".html", "text/html; charset=utf-8"],
  [".js", "text/javascript; charset=utf-8"],
  [".css", "text/css; charset=utf-8"],
  [".svg", "image/svg+xml"],
  [".png", "image/png"],
  [".ico", "image/x-icon"],
  [".woff2", "font/woff2"]
])

/** No segment starts with a dot and nothing is decoded, so a path cannot leave the folder. */
const SAFE_PATH = /^(\/[\w-][\w.-]*)+$/

export const noRoute = (method: string, path: string): NotFound => {
  const id = `${method} ${path.slice(0, 200)}`
  return new NotFound({ kind: "route", id, message: `There is no route ${id}. /api/openapi.json lists them.` })
}

const missing = (): NotFound =>
  new NotFound({
    kind: "route",
    id: "GET /",
    message: "The dashboard's files are missing. Deploy a copy of node_modules/perdure/dist/dashboard, and give its " +
      "path as the server's `dashboard` option. In a checkout of Perdure, run `npm run build`."
  })

/** The path that the browser asked for, before a router took its prefix off. Express keeps that on the request. */
const askedPath = ({ originalUrl, source }: HttpServerRequest): string =>
  ((source as { readonly originalUrl?: string }).originalUrl ?? originalUrl).split("?")[0]!

export const serveFile = (
  folder: string | undefined,
  request: HttpServerRequest,
  path: string
): Effect.Effect<HttpServerResponse.HttpServerResponse, NotFound> =>
  Effect.gen(function*() {
    const isPage = path === "/"
    // The page's addresses are relative, so its own must end with a slash.
    if (isPage && !askedPath(request).endsWith("/")) {
      return HttpServerResponse.redirect(`./${askedPath(request).split("/").at(-1)}/`)
    }
    const file = isPage ? "/index.html" : path
    const contentType = contentTypes.get(extname(file))
    if (!contentType || !SAFE_PATH.test(file)) return yield* noRoute(request.method, path)
    if (folder === undefined) return yield* missing()
    const content = yield* Effect.tryPromise({
      try: () => readFile(join(folder, file)),
      catch: () => isPage ? missing() : noRoute(request.method, path)
    })
    // The name of an asset holds a hash of its content.
    const cache = file.startsWith("/assets/") ? "max-age=31536000, immutable" : "no-cache"
    return HttpServerResponse.uint8Array(content, {
      contentType,
      headers: { "content-security-policy": POLICY, "cache-control": cache }
    })
  })
