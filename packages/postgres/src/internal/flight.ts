/** Several statements in one round trip: a `Submittable` of `pg` that sends them all, and then one Sync. */
import type { Row } from "perdure/sql"

export interface Result {
  readonly command: string
  readonly rows: ReadonlyArray<Row>
}

export interface Request {
  readonly text: string
  readonly values?: ReadonlyArray<unknown>
  /** The name to prepare it under, if it is to be kept. */
  readonly name?: string | undefined
}

/** The part of `pg`'s connection that a `Submittable` writes to. */
interface Wire {
  readonly stream: { cork?(): void; uncork?(): void }
  close(message: { type: "S"; name: string }): void
  parse(message: { text: string; name: string | undefined }): void
  bind(message: { statement: string | undefined; values: ReadonlyArray<unknown> }): void
  execute(message: object): void
  sync(): void
}

/** The names that each connection's server process has. */
const prepared = new WeakMap<Wire, Set<string>>()

const onTheWire = (value: unknown): unknown => typeof value === "number" ? String(value) : value

/** The server stops at the first statement that fails. Every value comes back as text. */
export class Flight {
  private rows: Array<Row> = []
  private names = new Set<string>()
  private unsendable: unknown

  /** `results` gains one for each statement that succeeds. */
  constructor(
    private readonly requests: ReadonlyArray<Request>,
    private readonly results: Array<Result>,
    /** `pg` knows this name, and wraps the function if its client has a `query_timeout`. */
    public callback: (error: unknown) => void
  ) {}

  submit(wire: Wire): void {
    prepared.set(wire, this.names = prepared.get(wire) ?? this.names)
    wire.stream.cork?.()
    try {
      for (const { name, text, values = [] } of this.requests) {
        const isNew = name === undefined || !this.names.has(name)
        // A statement that failed may or may not have been prepared.
        if (isNew && name !== undefined) wire.close({ type: "S", name })
        if (isNew) wire.parse({ text, name })
        wire.bind({ statement: name, values: values.map(onTheWire) })
        wire.execute({})
      }
    } catch (error) {
      this.unsendable = error
    }
    wire.sync()
    wire.stream.uncork?.()
  }

  handleDataRow({ fields }: { readonly fields: Row }): void {
    this.rows.push(fields)
  }

  handleCommandComplete({ text }: { readonly text: string }): void {
    const { name } = this.requests[this.results.length]!
    if (name !== undefined) this.names.add(name)
    this.results.push({ command: text, rows: this.rows })
    this.rows = []
  }

  handleError(error: unknown): void {
    this.callback(error)
  }

  handleReadyForQuery(): void {
    this.callback(this.unsendable)
  }
}
