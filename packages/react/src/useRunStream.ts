/**
 * Follows a run's stream from a React component.
 *
 * @module
 */
import type { Responses } from "perdure/http"
import { useMemo } from "react"
import type { RequestError } from "./Connection.ts"
import { batchesOf } from "./internal/events.ts"
import { errorOf, request } from "./internal/request.ts"
import { useFollowed } from "./internal/useFollowed.ts"
import type { RealtimeRunOptions } from "./useRealtimeRun.ts"

/** What `useRunStream` gives. */
export interface RunStream<A = unknown> {
  /** The chunks so far, in their JSON form, without those that have been retracted. */
  readonly chunks: ReadonlyArray<A>
  /** Whether the run has ended, and every chunk is here. */
  readonly isEnded: boolean
  /** Why the stream cannot be followed now. */
  readonly error: RequestError | undefined
}

type State<A> = Omit<RunStream<A>, "error">

const EMPTY: State<never> = { chunks: [], isEnded: false }

/** What has been read of one stream. It outlives a connection, so that the next goes on from its cursor. */
class Reading<A> {
  private readonly chunks = new Map<string, A>()
  private cursor: string | undefined

  constructor(private readonly path: ReadonlyArray<string>) {}

  async *states(connection: RealtimeRunOptions, signal: AbortSignal): AsyncGenerator<State<A>> {
    const query = this.cursor === undefined ? {} : { after: this.cursor }
    const response = await request(connection, this.path, { signal, query })
    // A quiet stream sends no event, and the error of the connection before this one has to go.
    yield this.state(false)
    for await (const events of batchesOf(response)) {
      if (signal.aborted) return
      for (const { name, data } of events) if (name === "chunk" || name === "retract") this.apply(data as never)
      const { name, data } = events.at(-1)!
      yield this.state(name === "end")
      if (name === "end") return
      if (name === "failure") throw errorOf(data)
    }
    throw new Error("the connection closed before the run had ended")
  }

  private apply(event: typeof Responses.StreamEvent.Encoded): void {
    this.cursor = event.cursor
    if (event.type === "chunk") this.chunks.set(event.cursor, event.value as A)
    else for (const cursor of event.cursors) this.chunks.delete(cursor)
  }

  private state(isEnded: boolean): State<A> {
    return { chunks: [...this.chunks.values()], isEnded }
  }
}

/**
 * The chunks of a run's stream, from the first, kept up to date until the run ends. A lost connection or a new access
 * token goes on from the last chunk. It does nothing while `runId` is `undefined`.
 */
export const useRunStream = <A = unknown>(
  runId: string | undefined,
  name: string,
  { baseUrl, accessToken, enabled = true }: RealtimeRunOptions
): RunStream<A> => {
  const reading = useMemo(() => runId ? new Reading<A>(["runs", runId, "streams", name]) : undefined, [runId, name])
  const source = useMemo(
    () => reading && enabled ? (signal: AbortSignal) => reading.states({ baseUrl, accessToken }, signal) : undefined,
    [reading, enabled, baseUrl, accessToken]
  )
  const { value = EMPTY, error } = useFollowed(JSON.stringify([runId, name]), source)
  return { ...value, error }
}
