import { type ReactNode, useState } from "react"
import type { Fields } from "../ui/Dialog.tsx"
import { JsonField, parseJson } from "../ui/Field.tsx"
import { warningsOf } from "./problems.ts"
import { SchemaForm } from "./SchemaForm.tsx"
import { blankOf, type JsonSchema } from "./shape.ts"

interface ValueOptions {
  readonly label: string
  /** What stands under the box of JSON. */
  readonly hint: string
  readonly schema: JsonSchema | undefined
  readonly initial?: unknown
}

interface ValueField {
  readonly element: ReactNode
  /** What does not fit the schema. */
  readonly warnings: ReadonlyArray<string>
  readonly read: (field: Fields) => unknown
}

/** The value that a `Form` sends: fields made from its schema, or without one a box of JSON. */
export const useValueField = ({ label, hint, schema, initial }: ValueOptions): ValueField => {
  const [start] = useState(initial)
  const [edited, setEdited] = useState<{ value: unknown }>()
  if (!schema) {
    const element = <JsonField label={label} name="json" value={start} hint={hint} />
    return { element, warnings: [], read: (field) => parseJson(label.toLowerCase(), field("json")) }
  }
  const value = edited ? edited.value : start === undefined ? blankOf(schema) : start
  const element = <SchemaForm label={label} schema={schema} value={value} onChange={(value) => setEdited({ value })} />
  return { element, warnings: warningsOf(schema, value), read: () => value }
}
