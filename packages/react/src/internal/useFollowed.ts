import { useEffect, useState } from "react"
import type { RequestError } from "../Connection.ts"
import { errorOf, isPassing, sleep } from "./request.ts"

/** Gives the states of one thing, and returns after the last. If it throws what may pass, it is called again. */
export type Source<A> = (signal: AbortSignal) => AsyncIterable<A>

export interface Followed<A> {
  readonly value?: A | undefined
  readonly error?: RequestError | undefined
}

/** Jitter keeps the pages that lost one server from all coming back at the same moment. */
const backoff = (failures: number): number => Math.min(10_000, 500 * 2 ** failures) * (0.5 + Math.random() / 2)

const follow = async <A>(source: Source<A>, signal: AbortSignal, tell: (news: Followed<A>) => void): Promise<void> => {
  for (let failures = 0; !signal.aborted; await sleep(backoff(failures++), signal)) {
    try {
      for await (const value of source(signal)) {
        if (signal.aborted) return
        failures = 0
        tell({ value, error: undefined })
      }
      return
    } catch (cause) {
      if (signal.aborted) return
      const error = errorOf(cause)
      // One lost connection is routine behind a proxy, and is not worth showing.
      if (failures > 0 || !isPassing(error)) tell({ error })
      if (!isPassing(error)) return
    }
  }
}

/** The latest state of the thing with this id. A new `source` for the same id keeps the state that there is. */
export const useFollowed = <A>(id: string | undefined, source: Source<A> | undefined): Followed<A> => {
  const [state, setState] = useState<Followed<A> & { readonly id?: string | undefined }>({})
  useEffect(() => {
    if (!source) return
    const controller = new AbortController()
    void follow(source, controller.signal, (news) => setState((old) => ({ ...old.id === id && old, ...news, id })))
    return () => controller.abort()
  }, [id, source])
  return state.id === id ? state : {}
}
