/**
 * A chat's page and its server. Run it and a worker, each in a terminal, and open the address that it prints:
 *
 *     npx tsx examples/agent/main.ts agent.db
 *     npx tsx examples/agent/worker.ts agent.db
 */
import { HttpRouter, HttpServer, HttpServerRequest, HttpServerResponse } from "@effect/platform"
import { NodeHttpServer, NodeRuntime } from "@effect/platform-node"
import { Console, Effect, Layer } from "effect"
import { randomUUID } from "node:crypto"
import { createServer } from "node:http"
import { Client } from "perdure"
import { AccessToken, Server } from "perdure/http"
import { bundlePage } from "../bundle.ts"
import { Chat, Message, Transcript } from "./chat.ts"
import { secretKey, storage } from "./settings.ts"

/** A cookie stands in for your own login. The page may send to its user's run and read its transcript, and no more. */
const openChat = Effect.gen(function*() {
  const { user = randomUUID() } = (yield* HttpServerRequest.HttpServerRequest).cookies
  const { id: run } = yield* Chat.trigger(undefined, { singleton: { key: user } })
  const accessToken = yield* AccessToken.make({
    secretKey,
    signals: [{ run, name: Message.name }],
    streams: [{ run, name: Transcript.name }],
    expiresIn: "12 hours"
  })
  const response = yield* HttpServerResponse.json({ runId: run, accessToken })
  return yield* HttpServerResponse.setCookie(response, "user", user, { httpOnly: true, sameSite: "strict" })
})

const main = Effect.gen(function*() {
  const page = yield* bundlePage(new URL(".", import.meta.url))
  yield* HttpRouter.empty.pipe(
    HttpRouter.post("/chat", openChat),
    HttpRouter.mountApp("/perdure", yield* Server.make({ secretKey })),
    HttpRouter.concat(page),
    HttpServer.serveEffect()
  )
  yield* HttpServer.addressFormattedWith((url) =>
    Console.log(`Chat:      ${url}\nDashboard: ${url}/perdure/ (its key is in settings.ts)`)
  )
  return yield* Effect.never
})

const Live = Client.layer().pipe(
  Layer.provideMerge(storage),
  Layer.merge(NodeHttpServer.layer(createServer, { host: "127.0.0.1", port: Number(process.env.PORT ?? 3000) }))
)

NodeRuntime.runMain(main.pipe(Effect.scoped, Effect.provide(Live)))
