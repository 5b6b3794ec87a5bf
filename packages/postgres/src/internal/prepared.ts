import type { Statement } from "perdure/sql"
import type { Request } from "./flight.ts"
import { digest, type RawClient, render } from "./session.ts"

/** Each costs memory in every server process. Writes come in many shapes, and the common ones come first. */
const mostNames = 200

/**
 * Decides which statements are prepared under a name, which saves planning them each time. A name lives in one server
 * process, and a pooler in transaction mode moves a client between those. Such a pooler has to greet its clients with a
 * process id of its own making, so only a connection whose id is the real one gets names.
 */
export class Prepared {
  private readonly direct = new WeakSet<RawClient>()
  /** By the text of a statement, with its parameters unnumbered. */
  private readonly named = new Map<string, Request>()

  /** Learns which process answered on a connection. */
  observe(raw: RawClient, processId: unknown): void {
    if (Number(processId) === raw.processID) this.direct.add(raw)
    else this.direct.delete(raw)
  }

  request(raw: RawClient, statement: Statement.Statement): Request {
    const { text, params: values } = statement
    if (this.direct.has(raw) && !this.named.has(text) && this.named.size < mostNames) {
      this.named.set(text, { text: render(statement), name: `perdure_${digest(text)}` })
    }
    return { ...this.direct.has(raw) && this.named.get(text) || { text: render(statement) }, values }
  }
}
