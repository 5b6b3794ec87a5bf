import { type Connection, RequestError } from "../Connection.ts"

/** Anything but the API's own JSON error comes from the network or from a proxy, and may pass. */
export const errorOf = (cause: unknown): RequestError => {
  if (cause instanceof RequestError) return cause
  const { _tag, message } = Object(cause) as Record<string, unknown>
  return typeof _tag === "string"
    ? new RequestError(_tag, String(message))
    : new RequestError("Unreachable", `The Perdure API cannot be reached (${String(message)}).`)
}

/** Whether the same request could succeed later. */
export const isPassing = ({ _tag }: RequestError): boolean =>
  _tag === "Unreachable" || _tag === "StorageError" || _tag === "InternalError"

/** Gives a successful response, or throws. With a `body` it is a POST. */
export const request = async (
  { baseUrl = "", accessToken }: Connection,
  path: ReadonlyArray<string>,
  { body, query, signal }: {
    readonly body?: object
    readonly query?: Record<string, string>
    readonly signal?: AbortSignal
  }
): Promise<Response> => {
  const address = `${baseUrl.replace(/\/$/, "")}/api/${path.map(encodeURIComponent).join("/")}`
  const search = String(new URLSearchParams(query))
  const response = await fetch(search ? `${address}?${search}` : address, {
    cache: "no-store",
    headers: {
      ...accessToken && { authorization: `Bearer ${accessToken}` },
      ...body && { "content-type": "application/json" }
    },
    ...body && { method: "POST", body: JSON.stringify(body) },
    ...signal && { signal }
  })
  if (response.ok) return response
  throw errorOf({ message: `status ${response.status}`, ...await response.json().catch(() => ({})) })
}

/** Ends early if the signal aborts. */
export const sleep = (millis: number, signal: AbortSignal): Promise<void> =>
  new Promise((resolve) => {
    const wake = (): void => {
      clearTimeout(timer)
      signal.removeEventListener("abort", wake)
      resolve()
    }
    const timer = setTimeout(wake, millis)
    signal.addEventListener("abort", wake)
  })
