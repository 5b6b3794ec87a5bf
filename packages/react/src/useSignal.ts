/**
 * Sends a run messages from a React component.
 *
 * @module
 */
import { useCallback, useMemo, useState } from "react"
import { type Connection, RequestError } from "./Connection.ts"
import { errorOf, request } from "./internal/request.ts"

/** What `useSignal` gives. */
export interface Signal<A = unknown> {
  /**
   * Sends a JSON value, after those that were sent before it, and says whether the server took it. It never rejects: see
   * `error`. With an idempotency key it is safe to send again when no answer came.
   */
  readonly send: (value: A, options?: { readonly idempotencyKey?: string | undefined }) => Promise<boolean>
  /** Whether a `send` is under way. */
  readonly isSending: boolean
  /** Why a `send` failed, until the next begins. `InvalidRunStatus` means that the run has ended. */
  readonly error: RequestError | undefined
}

/** The sends to one signal of one run. They take turns, since requests that overlap can arrive in any order. */
interface Outbox {
  last: Promise<unknown>
}

interface Sending {
  readonly outbox?: Outbox
  readonly pending: number
  readonly error?: RequestError | undefined
}

/** A function that sends messages to a signal of a run. */
export const useSignal = <A = unknown>(
  runId: string | undefined,
  name: string,
  { baseUrl, accessToken }: Connection
): Signal<A> => {
  const outbox = useMemo((): Outbox => ({ last: Promise.resolve() }), [runId, name])
  const [state, setState] = useState<Sending>({ pending: 0 })

  const send = useCallback<Signal<A>["send"]>((value, { idempotencyKey } = {}) => {
    // The answer for a run that the component has since left must not be shown for the next.
    const settle = (error?: RequestError): boolean => {
      setState((old) => old.outbox === outbox ? { outbox, pending: old.pending - 1, error: error ?? old.error } : old)
      return !error
    }
    setState((old) => ({ outbox, pending: old.outbox === outbox ? old.pending + 1 : 1 }))
    return outbox.last = outbox.last.then(async () => {
      if (!runId) throw new RequestError("NotFound", "There is no run to send to yet: runId is undefined.")
      await request({ baseUrl, accessToken }, ["runs", runId, "signals", name], { body: { value, idempotencyKey } })
    }).then(() => settle(), (cause) => settle(errorOf(cause)))
  }, [outbox, runId, name, baseUrl, accessToken])

  const isOwn = state.outbox === outbox
  return { send, isSending: isOwn && state.pending > 0, error: isOwn ? state.error : undefined }
}
