/** Server-sent events, read with `fetch` because `EventSource` can neither send a header nor say why it was refused. */

/** The server pings every 15 seconds, so a longer silence is a connection that died without closing. */
const MAX_SILENCE = 45_000

export interface ServerEvent {
  readonly name: string
  readonly data: unknown
}

const fieldOf = (block: string, name: string): string | undefined =>
  block.split("\n").find((line) => line.startsWith(`${name}:`))?.slice(name.length + 1).trim()

/** The events of a response, with those that came together in one batch. Each has a name and one line of JSON. */
export async function* batchesOf(response: Response): AsyncGenerator<ReadonlyArray<ServerEvent>> {
  const reader = response.body!.getReader()
  const decoder = new TextDecoder()
  const close = (): void => void reader.cancel().catch(() => {})
  let pending = ""
  try {
    for (;;) {
      const watchdog = setTimeout(close, MAX_SILENCE)
      const chunk = await reader.read().finally(() => clearTimeout(watchdog))
      if (chunk.done) return
      const blocks = (pending + decoder.decode(chunk.value, { stream: true })).split("\n\n")
      pending = blocks.pop()!
      const events = blocks.flatMap((block) => {
        const [name, data] = [fieldOf(block, "event"), fieldOf(block, "data")]
        return name && data ? { name, data: JSON.parse(data) as unknown } : []
      })
      if (events.length > 0) yield events
    }
  } finally {
    close()
  }
}
