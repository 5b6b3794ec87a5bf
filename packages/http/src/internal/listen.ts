/** The Node.js server of a Perdure API that runs alone. */
import * as NodeHttpServer from "@effect/platform-node/NodeHttpServer"
import type * as HttpServer from "@effect/platform/HttpServer"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import { createServer, type Server } from "node:http"
import { InvalidOption } from "perdure"

const GRACE = 2000

const explain = (error: NodeJS.ErrnoException, host: string, port: number): InvalidOption => {
  const isPort = error.code === "EADDRINUSE" || error.code === "EACCES"
  const option = isPort ? "port" : "host"
  const cause = error.code === "EADDRINUSE" ? "another program is using it" : error.message
  return new InvalidOption({ option, message: `Cannot listen on ${host}:${port}: ${cause}. Choose another ${option}.` })
}

/** Node.js ends only the connections that are idle when it is told to close, and waits for the rest without limit. */
const hangUp = (server: Server): void => {
  const idle = setInterval(() => server.closeIdleConnections(), 20)
  const rest = setTimeout(() => server.closeAllConnections(), GRACE)
  server.once("close", () => {
    clearInterval(idle)
    clearTimeout(rest)
  })
}

export const listen = (host: string, port: number): Effect.Effect<HttpServer.HttpServer, InvalidOption, Scope.Scope> =>
  Effect.suspend(() => {
    const server = createServer()
    return NodeHttpServer.make(() => server, { host, port }).pipe(
      Effect.mapError(({ cause }) => explain(cause as NodeJS.ErrnoException, host, port)),
      Effect.tap(() => Effect.addFinalizer(() => Effect.sync(() => hangUp(server))))
    )
  })
