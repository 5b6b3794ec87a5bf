/**
 * What the hooks have in common: how they reach the HTTP API, and how that can fail.
 *
 * @module
 */

/** Where the HTTP API is, and what lets this page use it. */
export interface Connection {
  /** The server's address with its prefix, such as `https://example.com/perdure`. Default: this page's origin. */
  readonly baseUrl?: string | undefined
  /** A public access token, never the secret key. A new one takes over at once. A server with no key needs none. */
  readonly accessToken: string | undefined
}

/** A request was refused, or got no answer. */
export class RequestError extends Error {
  override readonly name = "RequestError"

  constructor(
    /** The API's name for the cause, such as `Unauthorized` or `TokenClosed`, or `Unreachable` if it gave none. */
    readonly _tag: string,
    message: string
  ) {
    super(message)
  }
}
