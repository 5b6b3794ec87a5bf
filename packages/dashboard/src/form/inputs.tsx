/** The inputs of a form made from a schema. Each gives `undefined` when it is empty. */
import { type ReactNode, useState } from "react"
import { formatJson } from "../util/format.ts"

export interface InputProps {
  readonly value: unknown
  readonly onChange: (value: unknown) => void
  /** What ties it to its label and its problems. */
  readonly attributes: object
}

/** Keeps what was typed, such as `1.0`, for as long as the value is the one that it gave. */
const useText = ({ value, onChange }: InputProps) => {
  const [typed, setTyped] = useState<{ text: string; value: unknown }>()
  const type = (text: string, value: unknown): void => {
    setTyped({ text, value })
    onChange(value)
  }
  return [typed && Object.is(typed.value, value) ? typed.text : undefined, type] as const
}

export const NumberInput = (props: InputProps): ReactNode => {
  const [text, type] = useText(props)
  return (
    <input
      {...props.attributes}
      type="number"
      step="any"
      value={text ?? String(props.value ?? "")}
      onChange={({ target }) => type(target.value, target.value === "" ? undefined : target.valueAsNumber)}
      // A wheel over a focused number would change it unseen.
      onWheel={({ currentTarget }) => currentTarget.blur()}
    />
  )
}

/** An `input` would drop the line breaks of a text that has some. */
export const StringInput = ({ value, onChange, attributes }: InputProps): ReactNode => {
  const text = String(value ?? "")
  const [Tag] = useState<"input" | "textarea">(/[\r\n]/.test(text) ? "textarea" : "input")
  return (
    <Tag
      {...attributes}
      autoComplete="off"
      value={text}
      onChange={({ target }) => onChange(target.value || undefined)}
    />
  )
}

export const ChoiceInput = (
  { value, onChange, attributes, options }: InputProps & { options: ReadonlyArray<unknown> }
): ReactNode => (
  <select
    {...attributes}
    value={options.indexOf(value)}
    onChange={({ target }) => onChange(options[Number(target.value)])}
  >
    <option value={-1}>–</option>
    {options.map((option, index) => (
      <option key={index} value={index}>
        {typeof option === "string" && option ? option : JSON.stringify(option)}
      </option>
    ))}
  </select>
)

const parsed = (text: string): { value: unknown } | Error => {
  try {
    return { value: text.trim() === "" ? undefined : JSON.parse(text) }
  } catch (error) {
    return error as Error
  }
}

/** While its text is not JSON the value stays as it was, so the browser is told to hold the form back. */
export const JsonInput = (props: InputProps & { rows: number }): ReactNode => {
  const [typed, type] = useText(props)
  const text = typed ?? formatJson(props.value)
  const read = parsed(text)
  const fault = read instanceof Error ? `This is not JSON. ${read.message}` : ""
  return (
    <>
      <textarea
        {...props.attributes}
        ref={(element) => element?.setCustomValidity(fault)}
        rows={props.rows}
        spellCheck={false}
        placeholder="JSON"
        value={text}
        onChange={({ target }) => {
          const next = parsed(target.value)
          type(target.value, next instanceof Error ? props.value : next.value)
        }}
      />
      {fault && <small className="problem" data-tone="bad">{fault}</small>}
    </>
  )
}
