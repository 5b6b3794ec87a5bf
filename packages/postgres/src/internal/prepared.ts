import { digest, type RawClient } from "./session.ts"

/** Each costs memory in every server process. Writes come in many shapes, and the common ones come first. */
const mostNames = 200

/**
 * Decides which statements are prepared under a name, which saves planning them each time. A name lives in one server
 * process, and a pooler in transaction mode moves a client between those. Such a pooler has to greet its clients with a
 * process id of its own making, so only a connection whose id is the real one gets names.
 */
export class Prepared {
  private readonly direct = new WeakSet<RawClient>()
  private readonly names = new Map<string, string>()

  /** Learns which process answered on a connection. */
  observe(raw: RawClient, processId: unknown): void {
    if (Number(processId) === raw.processID) this.direct.add(raw)
    else this.direct.delete(raw)
  }

  readonly nameOf = (raw: RawClient, text: string): string | undefined => {
    if (!this.direct.has(raw)) return undefined
    if (!this.names.has(text) && this.names.size < mostNames) this.names.set(text, `perdure_${digest(text)}`)
    return this.names.get(text)
  }
}
