import { Effect, type Scope } from "effect"
import { once } from "node:events"
import { type AddressInfo, connect, createServer, type Socket } from "node:net"

/** A network between a test and its own PostgreSQL, which the test can break. */
export interface Proxy {
  readonly url: string
  /** What clients have sent, with one entry for each time that one of them then had to wait for the server. */
  readonly questions: Array<string>
  /** Makes the connections that are open now swallow everything, without closing. New ones work. */
  blackHole(): void
  /** Whether new connections are black holes too. */
  swallowNew: boolean
  /** Passes the next COMMIT on to the server, and cuts the connection in place of its answer. */
  loseNextCommitAnswer(): void
}

export const proxyTo = (serverUrl: string): Effect.Effect<Proxy, never, Scope.Scope> =>
  Effect.gen(function*() {
    const url = new URL(serverUrl)
    const port = Number(url.port)
    const links = new Set<{ readonly sockets: ReadonlyArray<Socket>; dead: boolean }>()
    let loseAnswer = false
    const server = createServer({ allowHalfOpen: true, noDelay: true }, (near) => {
      const far = connect({ port, host: "127.0.0.1", noDelay: true })
      const link = { sockets: [near, far], dead: proxy.swallowNew }
      const cut = (): void => link.sockets.forEach((socket) => link.dead || socket.destroy())
      let doomed = false
      let isAnswered = true
      links.add(link)
      near.on("data", (data) => {
        if (loseAnswer && data.includes("COMMIT\0")) [doomed, loseAnswer] = [true, false]
        if (isAnswered) proxy.questions.push(data.toString("latin1", 0, 200))
        isAnswered = false
        if (!link.dead) far.write(data)
      })
      far.on("data", () => isAnswered = true)
      far.on("data", (data) => doomed ? cut() : link.dead || near.write(data))
      for (const socket of link.sockets) socket.on("error", cut).on("end", cut).unref()
    })
    yield* Effect.acquireRelease(
      Effect.promise(() => once(server.listen(0, "127.0.0.1"), "listening")),
      () =>
        Effect.sync(() => {
          for (const link of links) link.sockets.forEach((socket) => socket.destroy())
          server.close()
        })
    )
    url.port = String((server.address() as AddressInfo).port)
    const proxy: Proxy = {
      url: url.href,
      questions: [],
      swallowNew: false,
      blackHole: () => links.forEach((link) => link.dead = true),
      loseNextCommitAnswer: () => void (loseAnswer = true)
    }
    return proxy
  })
