/**
 * Follows a run from a React component.
 *
 * @module
 */
import type { Responses } from "perdure/http"
import { useMemo } from "react"
import type { Connection, RequestError } from "./Connection.ts"
import { batchesOf } from "./internal/events.ts"
import { errorOf, request } from "./internal/request.ts"
import { type Source, useFollowed } from "./internal/useFollowed.ts"

/** A run as the HTTP API gives it: times are ISO 8601 strings, and values are in their JSON form. */
export interface Run<Output = unknown> extends Omit<typeof Responses.Run.Encoded, "output"> {
  readonly output?: Output | undefined
}

/** Options of `useRealtimeRun` and `useRunStream`. */
export interface RealtimeRunOptions extends Connection {
  /** With `false` it holds no connection, and keeps the last state that it saw. Default: true. */
  readonly enabled?: boolean | undefined
}

/** What `useRealtimeRun` gives. */
export interface RealtimeRun<Output = unknown> {
  /** The latest state, or `undefined` until the first has come. It is never that of an earlier `runId`. */
  readonly run: Run<Output> | undefined
  /** Why the run cannot be followed now. The run's own failure is `run.error`. */
  readonly error: RequestError | undefined
}

const statesOf = <Output>(runId: string, connection: Connection): Source<Run<Output>> =>
  async function*(signal) {
    for await (const events of batchesOf(await request(connection, ["runs", runId, "events"], { signal }))) {
      for (const { name, data } of events) {
        if (name === "end") return
        if (name === "failure") throw errorOf(data)
        if (name === "run") yield data as Run<Output>
      }
    }
    throw new Error("the connection closed before the run had ended")
  }

/**
 * The state of a run, kept up to date until it ends. A lost connection is made again, and the final state is never
 * missed. It stops when the component unmounts or the server refuses it, and does nothing while `runId` is `undefined`.
 */
export const useRealtimeRun = <Output = unknown>(
  runId: string | undefined,
  { baseUrl, accessToken, enabled = true }: RealtimeRunOptions
): RealtimeRun<Output> => {
  const source = useMemo(
    () => runId && enabled ? statesOf<Output>(runId, { baseUrl, accessToken }) : undefined,
    [runId, enabled, baseUrl, accessToken]
  )
  const { value, error } = useFollowed(runId, source)
  return { run: value, error }
}
