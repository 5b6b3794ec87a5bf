/** Server-sent events, read with `fetch` because `EventSource` can send neither the key nor a body. */
import { open, Refusal } from "./request.ts"

export interface ServerEvent {
  readonly name: string
  readonly data: unknown
}

interface Listening {
  /** With one, the request is a POST. */
  readonly body?: object
  readonly signal: AbortSignal
  /** Gets the events that arrived together. */
  readonly onEvents: (events: ReadonlyArray<ServerEvent>) => void
}

const LOST = "The connection to the server was lost."

/** The server pings every 15 seconds. */
const MAX_SILENCE = 45_000

const parse = (block: string): Array<ServerEvent> => {
  const [, name, json] = /^event: (.*)\ndata: ([^\n]*)/m.exec(block) ?? []
  return name ? [{ name, data: JSON.parse(json!) }] : []
}

/** Returns at the `end` event, and throws if there is none. */
export const listen = async (path: string, { onEvents, ...sent }: Listening): Promise<void> => {
  const response = await open(sent.body ? "POST" : "GET", path, { ...sent, accept: "text/event-stream" })
  const reader = response.body!.pipeThrough(new TextDecoderStream()).getReader()
  for (let rest = "";;) {
    const watchdog = setTimeout(() => void reader.cancel(), MAX_SILENCE)
    const text = await reader.read().then(({ value }) => value, () => undefined)
    clearTimeout(watchdog)
    if (text === undefined || sent.signal.aborted) throw new Error(LOST)
    const blocks = (rest + text).split("\n\n")
    rest = blocks.pop()!
    const events = blocks.flatMap(parse)
    onEvents(events)
    const last = events.at(-1)
    if (last?.name === "end") return
    if (last?.name !== "failure") continue
    const { _tag, message } = last.data as { _tag: string; message: string }
    throw new (_tag === "StorageError" ? Error : Refusal)(message)
  }
}
