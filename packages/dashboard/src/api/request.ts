/** Requests to the HTTP API, which is beside the page, and the key that they carry. */
import { type Params, queryOf } from "../util/route.ts"
import { makeSavedStore, makeStore } from "../util/store.ts"

export const baseUrl: string = new URL(".", location.href).href

/** It is kept for this tab alone, and never goes into an address or a cookie. */
export const secretKey = makeSavedStore("sessionStorage", `perdure.key:${location.pathname}`)

/** Whether the server has asked for a key that the page does not have. */
export const isLocked = makeStore(false)

/** Counts what the user has changed, so that every query can read again. */
export const changes = makeStore(0)

export const noteChange = (): void => changes.set(changes.get() + 1)

/** Builds a path, with each value escaped. */
export const path = (parts: TemplateStringsArray, ...values: ReadonlyArray<string | number>): string =>
  String.raw(parts, ...values.map(encodeURIComponent))

/** The server has understood and said no, so asking again would not help. */
export class Refusal extends Error {}

interface Sent {
  readonly body?: object | undefined
  readonly key?: string | undefined
  readonly accept?: string
  readonly signal?: AbortSignal
}

/** Gives a successful response, or throws. */
export const open = async (
  method: string,
  path: string,
  { body, key = secretKey.get(), accept, signal }: Sent
): Promise<Response> => {
  const headers = {
    ...key && { authorization: `Bearer ${key}` },
    ...body && { "content-type": "application/json" },
    ...accept && { accept }
  }
  const response = await fetch(`${baseUrl}api/${path}`, {
    method,
    headers,
    body: body ? JSON.stringify(body) : null,
    signal: signal ?? null
  })
    .catch(() => Promise.reject(new Error("The server does not answer. Check that it is running.")))
  if (response.status === 401) isLocked.set(true)
  if (response.ok) return response
  const refusal = await response.json().catch(() => undefined)
  throw new (response.status < 500 ? Refusal : Error)(
    refusal?.message ?? `The server answered with status ${response.status}.`
  )
}

const request = async <A>(method: string, path: string, sent: Sent = {}): Promise<A> => {
  const response = await open(method, path, sent)
  return response.status === 204 ? undefined as A : response.json()
}

/** Reads. A `status` of several, joined by commas, is sent as the API wants it: once for each. */
export const get = <A>(path: string, { status, ...params }: Params = {}): Promise<A> => {
  const query = new URLSearchParams(queryOf(params))
  if (status) status.split(",").forEach((one) => query.append("status", one))
  return request("GET", query.size > 0 ? `${path}?${query}` : path)
}

export const list = async <A>(path: string): Promise<ReadonlyArray<A>> =>
  (await get<{ items: ReadonlyArray<A> }>(path)).items

/** Changes something. The page reads again even after a refusal, whose cause is often that it was out of date. */
export const send = <A = void>(method: "POST" | "PUT" | "PATCH" | "DELETE", path: string, body?: object): Promise<A> =>
  request<A>(method, path, { body }).finally(noteChange)

/** Keeps a key if the server takes it, and otherwise throws. */
export const signIn = async (key: string): Promise<void> => {
  if (!/^[!-~]+$/.test(key)) throw new Error("A secret key is printable ASCII, with no spaces.")
  await request("GET", "tasks", { key })
  secretKey.set(key)
  isLocked.set(false)
}

export const signOut = (): void => {
  secretKey.set(undefined)
  isLocked.set(true)
}
