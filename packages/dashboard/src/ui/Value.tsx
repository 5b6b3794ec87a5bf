/** Users' values. They only ever become text nodes, so markup in them stays text. */
import { type ReactNode, useMemo, useState } from "react"
import { formatCount, formatJson } from "../util/format.ts"
import { isRecord } from "../util/json.ts"
import { Copy } from "./Text.tsx"

/** Colouring makes an element for each token, which a value of megabytes cannot afford. */
const COLOURED_LENGTH = 20_000

const tokens = /("(?:[^"\\]|\\.)*":?|-?\d[\d.e+-]*|true|false|null)/

const classOf = (token: string): string => token.endsWith(":") ? "key" : token.startsWith('"') ? "string" : "literal"

const coloured = (json: string): ReactNode =>
  json.split(tokens).map((part, index) => index % 2 ? <span key={index} className={classOf(part)}>{part}</span> : part)

export const Section = (
  { title, action, children }: { title: string; action?: ReactNode; children: ReactNode }
): ReactNode => (
  <section className="section" aria-label={title}>
    <header>
      <h3>{title}</h3>
      {action}
    </header>
    {children}
  </section>
)

/** A value as JSON. It shows nothing for `undefined`. */
export const Value = ({ title, value }: { title: string; value: unknown }): ReactNode => {
  const [isWhole, setWhole] = useState(false)
  const json = useMemo(() => formatJson(value), [value])
  const start = useMemo(() => coloured(json.slice(0, COLOURED_LENGTH)), [json])
  if (value === undefined) return null
  return (
    <Section title={title} action={<Copy text={json} what={title.toLowerCase()} />}>
      <pre className="code" tabIndex={0}>{isWhole ? json : start}</pre>
      {!isWhole && json.length > COLOURED_LENGTH && (
        <button className="link" onClick={() => setWhole(true)}>Show all {formatCount(json.length)} characters</button>
      )}
    </Section>
  )
}

const textOf = (value: unknown): string => typeof value === "string" ? value : formatJson(value)

/** An `Error` comes with its own fields set apart, and one that a schema has encoded is a plain object. */
const partsOf = (error: unknown) => {
  const flat: Record<string, unknown> = !isRecord(error)
    ? { message: error }
    : error.$type === "Error"
    ? { name: error.name, message: error.message, stack: error.stack, cause: error.cause, ...error.fields as object }
    : error
  const { _tag, name, message, stack, cause, ...fields } = flat
  return { name: textOf(_tag ?? name), message: textOf(message), stack: textOf(stack), cause, fields }
}

/** An error with its fields, its stack and the chain of its causes. It shows nothing for `undefined`. */
export const ErrorValue = ({ title = "Error", error }: { title?: string; error: unknown }): ReactNode => {
  if (error === undefined) return null
  const { name, message, stack, cause, fields } = partsOf(error)
  return (
    <>
      <Section title={title} action={<Copy text={formatJson(error)} what="error" />}>
        <div className="failure" data-tone="bad">
          {name && <strong>{name}</strong>}
          {message && <p>{message}</p>}
          {Object.keys(fields).length > 0 && <pre>{formatJson(fields)}</pre>}
          {stack && (
            <details>
              <summary>Stack</summary>
              <pre className="stack" tabIndex={0}>{stack}</pre>
            </details>
          )}
        </div>
      </Section>
      <ErrorValue title="Caused by" error={cause} />
    </>
  )
}
