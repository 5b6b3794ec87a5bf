/** Keeps out other machines while there is no key, and other web pages always. */
import type { HttpServerRequest } from "@effect/platform/HttpServerRequest"
import * as Option from "effect/Option"
import { BlockList, isIP } from "node:net"
import { Forbidden } from "../ApiError.ts"
import type { Settings } from "./settings.ts"

const loopback = new BlockList()
loopback.addSubnet("127.0.0.0", 8)
loopback.addAddress("::1", "ipv6")

/** Whether a host name or an IP address can only mean this machine. */
export const isLoopback = (host: string): boolean => {
  const address = host.replace(/^\[(.*)\]$/, "$1")
  const family = isIP(address)
  return family === 0 ? /(^|\.)localhost$/i.test(host) : loopback.check(address, family === 4 ? "ipv4" : "ipv6")
}

/** A proxy on this machine makes every caller look local. */
const PROXY_HEADERS = ["forwarded", "x-forwarded-for", "x-forwarded-host", "x-real-ip"]

/**
 * With no key, being on this machine is the credential. A page can have its own name resolve to 127.0.0.1, which makes
 * it the same origin as this server, and then only the Host header gives it away.
 */
export const refuseStranger = ({ headers, remoteAddress }: HttpServerRequest): Forbidden | undefined => {
  const cure = "Give the server a secret key to serve others."
  if (!Option.exists(remoteAddress, isLoopback) || PROXY_HEADERS.some((name) => name in headers)) {
    const message = `With no secret key, only requests straight from this machine are served. ${cure}`
    return new Forbidden({ reason: "address", message })
  }
  if (isLoopback((headers.host ?? "").replace(/:\d+$/, ""))) return undefined
  const message = `With no secret key, the Host header must be localhost or a loopback address. ${cure}`
  return new Forbidden({ reason: "host", message })
}

export const isListed = (cors: ReadonlyArray<string>, origin: string): boolean =>
  cors.includes(origin) || cors.includes("*")

/** Browsers set both headers themselves. They send no Origin for an image or a link, nor Sec-Fetch-Site over plain HTTP. */
export const refuseOtherPage = (
  { headers }: HttpServerRequest,
  { cors, publicUrl }: Settings["Type"]
): Forbidden | undefined => {
  const { host, origin, "sec-fetch-site": site } = headers
  const isAllowed = origin === undefined
    ? site === undefined || site === "same-origin" || site === "none"
    : site === "same-origin" || [`http://${host}`, `https://${host}`, publicUrl?.origin].includes(origin) ||
      isListed(cors, origin)
  const message = "This request comes from a page of another origin. To allow that, list the origin in `cors`."
  return isAllowed ? undefined : new Forbidden({ reason: "origin", message })
}
