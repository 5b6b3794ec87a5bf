/**
 * Reads and completes a token from a React component.
 *
 * @module
 */
import type { Responses } from "perdure/http"
import { useCallback, useMemo, useState } from "react"
import { type Connection, RequestError } from "./Connection.ts"
import { errorOf, request, sleep } from "./internal/request.ts"
import { type Source, useFollowed } from "./internal/useFollowed.ts"

/** A token as the HTTP API gives it: times are ISO 8601 strings, and values are in their JSON form. */
export interface Token<A = unknown> extends Omit<typeof Responses.Token.Encoded, "value"> {
  readonly value?: A | undefined
}

/** Options of `useWaitToken`. */
export interface WaitTokenOptions extends Connection {
  /** Milliseconds between reads of a WAITING token, to see it time out or be completed by others. Default: 2,000. */
  readonly pollInterval?: number | undefined
}

/** What `useWaitToken` gives. */
export interface WaitToken<A = unknown> {
  /** The latest state, or `undefined` until the first has come. */
  readonly token: Token<A> | undefined
  /** Completes the token with a JSON value, and says whether the server took it. It never rejects: see `error`. */
  readonly complete: (value: A) => Promise<boolean>
  /** Whether a `complete` is under way. */
  readonly isCompleting: boolean
  /** Why the last `complete` failed, or else why the token cannot be read. `TokenClosed` means that it came too late. */
  readonly error: RequestError | undefined
}

const statesOf = <A>(tokenId: string, connection: Connection, interval: number): Source<Token<A>> =>
  async function*(signal) {
    for (;; await sleep(interval, signal)) {
      const token: Token<A> = await (await request(connection, ["tokens", tokenId], { signal })).json()
      yield token
      if (token.status !== "WAITING") return
    }
  }

/** What has come of completing the token with this id. */
interface Completion<A> {
  readonly tokenId?: string | undefined
  readonly token?: Token<A>
  readonly error?: RequestError | undefined
  readonly isPending?: boolean
}

/** The state of a token, and a function that completes it. It does nothing while `tokenId` is `undefined`. */
export const useWaitToken = <A = unknown>(
  tokenId: string | undefined,
  { baseUrl, accessToken, pollInterval = 2000 }: WaitTokenOptions
): WaitToken<A> => {
  if (!(pollInterval >= 1 && pollInterval < 2 ** 31)) {
    throw new RangeError(`pollInterval must be a number of milliseconds from 1 up to 24 days, and is ${pollInterval}.`)
  }
  const source = useMemo(
    () => tokenId ? statesOf<A>(tokenId, { baseUrl, accessToken }, pollInterval) : undefined,
    [tokenId, baseUrl, accessToken, pollInterval]
  )
  const read = useFollowed(tokenId, source)
  const [last, setLast] = useState<Completion<A>>({})

  const complete = useCallback(async (value: A): Promise<boolean> => {
    // The answer for a token that the component has since left must not undo what it knows of the next.
    const settle = (news: Completion<A>): void =>
      setLast((old) => old.tokenId === tokenId ? { ...old, ...news, isPending: false } : old)
    setLast((old) => ({ ...old.tokenId === tokenId && old, tokenId, error: undefined, isPending: true }))
    try {
      if (!tokenId) throw new RequestError("NotFound", "There is no token to complete yet: tokenId is undefined.")
      const response = await request({ baseUrl, accessToken }, ["tokens", tokenId, "complete"], { body: { value } })
      settle({ token: await response.json() })
      return true
    } catch (cause) {
      settle({ error: errorOf(cause) })
      return false
    }
  }, [tokenId, baseUrl, accessToken])

  const own = last.tokenId === tokenId ? last : {}
  return {
    token: own.token ?? read.value,
    complete,
    isCompleting: own.isPending === true,
    error: own.error ?? read.error
  }
}
