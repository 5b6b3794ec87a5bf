/** The fields of forms. They keep their own text, which a form reads when it is submitted. */
import { type ComponentProps, type ReactNode, useId } from "react"
import { formatJson } from "../util/format.ts"

interface Labelled {
  readonly label: string
  readonly hint?: string | undefined
}

const Field = ({ label, hint, control }: Labelled & { control: (props: object) => ReactNode }): ReactNode => {
  const id = useId()
  return (
    <div className="field">
      <label htmlFor={id}>{label}</label>
      {control({ id, "aria-describedby": hint && `${id}-hint` })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  )
}

export const TextField = ({ label, hint, ...input }: Labelled & ComponentProps<"input">): ReactNode => (
  <Field label={label} hint={hint} control={(ids) => <input autoComplete="off" {...ids} {...input} />} />
)

export const SelectField = ({ label, hint, ...select }: Labelled & ComponentProps<"select">): ReactNode => (
  <Field label={label} hint={hint} control={(ids) => <select {...ids} {...select} />} />
)

export const JsonField = ({ label, hint, name, value }: Labelled & { name: string; value: unknown }): ReactNode => (
  <Field
    label={label}
    hint={hint}
    control={(ids) => <textarea {...ids} name={name} rows={8} spellCheck={false} defaultValue={formatJson(value)} />}
  />
)

/** Reads a `JsonField`. An empty one gives `undefined`. */
export const parseJson = (what: string, text: string | undefined): unknown => {
  try {
    return text === undefined ? undefined : JSON.parse(text)
  } catch (cause) {
    throw new Error(`The ${what} is not JSON. ${(cause as Error).message}`)
  }
}

interface ChoiceProps<A extends string> {
  readonly label: string
  /** The words for each value. */
  readonly options: Readonly<Record<A, string>>
  readonly value: string
  readonly onChange: (value: NoInfer<A>) => void
}

/** One of a few views. */
export const Choice = <A extends string>({ label, options, value, onChange }: ChoiceProps<A>): ReactNode => (
  <div className="choice" role="group" aria-label={label}>
    {(Object.keys(options) as Array<A>).map((option) => (
      <button key={option} type="button" aria-pressed={option === value} onClick={() => onChange(option)}>
        {options[option]}
      </button>
    ))}
  </div>
)
