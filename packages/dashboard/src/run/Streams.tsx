/** What a run writes to its streams, live. */
import { type ReactNode, useEffect, useLayoutEffect, useRef, useState } from "react"
import { listen } from "../api/events.ts"
import { path, Refusal } from "../api/request.ts"
import type { Run, StreamEvent } from "../api/types.ts"
import { Choice } from "../ui/Field.tsx"
import { Stale } from "../ui/Page.tsx"
import { useIsVisible } from "../util/page.ts"
import { queryOf, setParams, useRoute } from "../util/route.ts"
import { RunDetails } from "./Details.tsx"
import { extended, NO_CHUNKS, type Tail } from "./tail.ts"
import { Workbench } from "./Workbench.tsx"

/** Follows a stream while the tab is in view, and resumes after the last event that it saw. */
const useTail = (runId: string, name: string): Tail & { error: Error | undefined } => {
  const [tail, setTail] = useState(NO_CHUNKS)
  const [error, setError] = useState<Error>()
  const seen = useRef<{ tail: Tail; after?: string }>({ tail })
  const isVisible = useIsVisible()
  useEffect(() => {
    if (!isVisible) return
    const controller = new AbortController()
    const { signal } = controller
    // Drawing each batch of a long stream would slow the way to its end.
    const drawing = setInterval(() => setTail(seen.current.tail), 100)
    const connect = (): void => {
      if (signal.aborted) return
      listen(path`runs/${runId}/streams/${name}` + queryOf({ after: seen.current.after }), {
        signal,
        onEvents: (all) => {
          const events = all.flatMap(({ name, data }) =>
            name === "chunk" || name === "retract" ? data as StreamEvent : []
          )
          if (events.length > 0) {
            seen.current = { tail: extended(seen.current.tail, events), after: events.at(-1)!.cursor }
          }
          setError(undefined)
        }
      }).catch((error: Error) => {
        if (!signal.aborted) setError(error)
        if (!(error instanceof Refusal)) setTimeout(connect, 1000)
      })
    }
    connect()
    return () => {
      controller.abort()
      clearInterval(drawing)
    }
  }, [runId, name, isVisible])
  return { ...tail, error }
}

const Output = ({ run, name, form }: { run: Run; name: string; form: "text" | "chunks" }): ReactNode => {
  const { chunks, isCut, error } = useTail(run.id, name)
  const ref = useRef<HTMLElement>(null)
  // It keeps to the end, unless the reader has scrolled away from it.
  const isAtEnd = useRef(true)
  useLayoutEffect(() => {
    if (isAtEnd.current) ref.current!.scrollTop = ref.current!.scrollHeight
  }, [chunks, form])
  const text = chunks.map(({ value, json }) => form === "text" && typeof value === "string" ? value : `${json}\n`).join(
    ""
  )
  return (
    <>
      {error && <Stale error={error} />}
      <section
        ref={ref}
        className="output"
        aria-label="Stream"
        tabIndex={0}
        onScroll={({ currentTarget: { scrollHeight, scrollTop, clientHeight } }) => {
          isAtEnd.current = scrollHeight - scrollTop - clientHeight < 24
        }}
      >
        {isCut && <p className="faint">Only the end of this stream is shown.</p>}
        <pre>{text}</pre>
      </section>
    </>
  )
}

/** It shows one at a time, since a browser has only six connections to a server. */
export const Streams = ({ run }: { run: Run }): ReactNode => {
  const { streams = [] } = run
  const { stream } = useRoute().params
  const name = streams.find((name) => name === stream) ?? streams[0]
  const [form, setForm] = useState<"text" | "chunks">("text")
  const tools = name !== undefined && (
    <>
      <select
        aria-label="Stream name"
        value={name}
        onChange={({ target }) => setParams({ stream: target.value }, "replace")}
      >
        {streams.map((name) => <option key={name} value={name}>{name}</option>)}
      </select>
      <div className="actions">
        <Choice label="Show as" options={{ text: "Text", chunks: "Chunks" }} value={form} onChange={setForm} />
      </div>
    </>
  )
  return (
    <Workbench run={run} tools={tools} details={<RunDetails run={run} />}>
      {name === undefined
        ? <p className="nothing">It has written to no stream.</p>
        : <Output key={name} {...{ run, name, form }} />}
    </Workbench>
  )
}
