/**
 * An approval page with a progress bar, and its server. Run it, and open the address that it prints:
 *
 *     npx tsx examples/approval/main.ts
 */
import { HttpRouter, HttpServer, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Layer } from "effect"
import { randomUUID } from "node:crypto"
import { createServer } from "node:http"
import { Executor, MemoryStorage } from "perdure"
import { AccessToken, Server } from "perdure/http"
import { bundlePage } from "../bundle.ts"
import { Payroll } from "./payroll.ts"

const secretKey = randomUUID()

/** The page never sees the secret key. It gets an access token that reads its own run and nothing else. */
const startPayroll = Effect.gen(function*() {
  const { id } = yield* Payroll.trigger()
  return yield* HttpServerResponse.json({ runId: id, accessToken: yield* AccessToken.make({ secretKey, runs: [id] }) })
})

const main = Effect.gen(function*() {
  const page = yield* bundlePage(new URL(".", import.meta.url))
  yield* HttpRouter.empty.pipe(
    HttpRouter.post("/payrolls", startPayroll),
    HttpRouter.mountApp("/perdure", yield* Server.make({ secretKey })),
    HttpRouter.concat(page),
    HttpServer.serveEffect()
  )
  yield* HttpServer.addressFormattedWith((url) =>
    Console.log(`Approval page: ${url}\nDashboard:     ${url}/perdure/ (its key is ${secretKey})`)
  )
  return yield* Effect.never
})

const Live = Executor.layer({ tasks: [Payroll], replay: "strict" }).pipe(
  Layer.provide(Server.layerLinks({ secretKey })),
  Layer.provideMerge(MemoryStorage.layer()),
  Layer.merge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: Number(process.env.PORT ?? 3000) }))
)

NodeRuntime.runMain(main.pipe(Effect.scoped, Effect.provide(Live)))
