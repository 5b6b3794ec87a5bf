/** Stands between an engine and PostgreSQL, and holds back whatever either says for a millisecond. */
import { type AddressInfo, connect, createServer, type Socket } from "node:net"

const ONE_WAY = 1

const [host, port] = process.argv.slice(2)

const later = (action: () => void): void => void setTimeout(action, ONE_WAY)

const relay = (source: Socket, sink: Socket): void => {
  const hangUp = (): void => later(() => sink.end())
  source.on("data", (bytes) => later(() => sink.write(bytes))).on("end", hangUp).on("error", hangUp)
}

const server = createServer({ noDelay: true }, (engine) => {
  const database = connect({ host, port: Number(port), noDelay: true })
  relay(engine, database)
  relay(database, engine)
})
server.listen(0, "127.0.0.1", () => process.send!((server.address() as AddressInfo).port))
process.once("disconnect", () => process.exit())
