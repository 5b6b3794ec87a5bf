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

/** Builds a path, with each value escaped. */
export const path = (parts: TemplateStringsArray, ...values: ReadonlyArray<string | number>): string =>
  String.raw(parts, ...values.map(encodeURIComponent))

const request = async <A>(
  method: string,
  path: string,
  body: object | undefined,
  key = secretKey.get()
): Promise<A> => {
  const headers = { ...key && { authorization: `Bearer ${key}` }, ...body && { "content-type": "application/json" } }
  const response = await fetch(`${baseUrl}api/${path}`, { method, headers, body: body ? JSON.stringify(body) : null })
    .catch(() => Promise.reject(new Error("The server does not answer. Check that it is running.")))
  if (response.status === 401) isLocked.set(true)
  if (response.ok) return response.status === 204 ? undefined as A : response.json()
  const refusal = await response.json().catch(() => undefined)
  throw new Error(refusal?.message ?? `The server answered with status ${response.status}.`)
}

/** Reads. A `status` of several, joined by commas, is sent as the API wants it: once for each. */
export const get = <A>(path: string, { status, ...params }: Params = {}): Promise<A> => {
  const query = new URLSearchParams(queryOf(params))
  if (status) status.split(",").forEach((one) => query.append("status", one))
  return request("GET", query.size > 0 ? `${path}?${query}` : path, undefined)
}

export const list = async <A>(path: string): Promise<ReadonlyArray<A>> =>
  (await get<{ items: ReadonlyArray<A> }>(path)).items

/** Changes something. The page reads again even after a refusal, whose cause is often that it was out of date. */
export const send = <A = void>(method: "POST" | "PUT" | "PATCH" | "DELETE", path: string, body?: object): Promise<A> =>
  request<A>(method, path, body).finally(() => changes.set(changes.get() + 1))

/** Keeps a key if the server takes it, and otherwise throws. */
export const signIn = async (key: string): Promise<void> => {
  if (!/^[!-~]+$/.test(key)) throw new Error("A secret key is printable ASCII, with no spaces.")
  await request("GET", "tasks", undefined, key)
  secretKey.set(key)
  isLocked.set(false)
}

export const signOut = (): void => {
  secretKey.set(undefined)
  isLocked.set(true)
}
