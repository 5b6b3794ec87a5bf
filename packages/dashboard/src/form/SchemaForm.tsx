/** The fields of a form, made from a JSON Schema. */
import { type ReactNode, use, useId, useMemo, useRef, useState } from "react"
import { HasAsked } from "../ui/Dialog.tsx"
import { Choice } from "../ui/Field.tsx"
import { Icon } from "../ui/Icon.tsx"
import { ChoiceInput, JsonInput, NumberInput, StringInput } from "./inputs.tsx"
import { lineOf, MISSING, type Problem, problemsOf } from "./problems.ts"
import { blankOf, canShow, type JsonSchema, type Property, shapeOf } from "./shape.ts"

interface PartProps {
  readonly root: JsonSchema
  readonly schema: unknown
  readonly label: string
  readonly isRequired: boolean
  /** How many names lead to it, and the problems at it or inside it. */
  readonly depth: number
  readonly problems: ReadonlyArray<Problem>
  readonly value: unknown
  readonly onChange: (value: unknown) => void
  /** What stands at the end of its heading. */
  readonly action?: ReactNode
  readonly isJson?: boolean
}

const inside = ({ root, depth, problems }: PartProps, name: string) => ({
  root,
  depth: depth + 1,
  problems: problems.filter(({ path }) => path[depth] === name)
})

const Remove = ({ label, onClick }: { label: string; onClick: () => void }): ReactNode => (
  <button type="button" className="icon-button" aria-label={`Remove ${label}`} title="Remove" onClick={onClick}>
    <Icon name="close" />
  </button>
)

const Properties = (props: PartProps & { properties: ReadonlyArray<Property> }): ReactNode => {
  const record = props.value as Record<string, unknown>
  const set = (name: string) => (value: unknown) =>
    props.onChange(
      Object.fromEntries(Object.entries({ ...record, [name]: value }).filter(([, value]) => value !== undefined))
    )
  const extras = Object.keys(record).filter((key) => !props.properties.some(({ name }) => name === key))
  const parts = [...props.properties, ...extras.map((name) => ({ name, schema: {}, isRequired: false }))]
  return parts.map(({ name, ...property }) => (
    <Part
      key={name}
      {...inside(props, name)}
      {...property}
      label={name}
      value={Object.hasOwn(record, name) ? record[name] : undefined}
      onChange={set(name)}
    />
  ))
}

const Items = (props: PartProps & { item: unknown }): ReactNode => {
  const { root, item, label, onChange } = props
  const items = props.value as ReadonlyArray<unknown>
  // An item's half-typed text must not pass to the one that takes its place.
  const [removed, setRemoved] = useState(0)
  const remove = (index: number): void => {
    setRemoved(removed + 1)
    onChange(items.toSpliced(index, 1))
  }
  return (
    <>
      {items.map((value, index) => (
        <Part
          key={`${removed} ${index}`}
          {...inside(props, String(index))}
          schema={item}
          label={`${label}.${index}`}
          isRequired
          value={value}
          onChange={(value) => onChange(items.with(index, value))}
          action={<Remove label={`${label}.${index}`} onClick={() => remove(index)} />}
        />
      ))}
      <button type="button" className="link" onClick={() => onChange([...items, blankOf(item, root)])}>
        Add to {label}
      </button>
    </>
  )
}

const Part = (props: PartProps): ReactNode => {
  const { root, schema, label, isRequired, depth, value, onChange, action } = props
  const id = useId()
  const hasAsked = use(HasAsked)
  const shape = shapeOf(schema, root)
  // A value that the control cannot show is edited as JSON, and the box stays while it is being typed in.
  const [wasMisfit, setMisfit] = useState(false)
  if (!wasMisfit && !props.isJson && !canShow(shape, value)) setMisfit(true)
  const kind = props.isJson || wasMisfit || !canShow(shape, value) ? "json" : shape.kind
  const isGroup = kind === "object" || kind === "array"
  const isNull = kind !== "json" && shape.isNullable === true && value === null
  const problems = props.problems.filter(({ path, message }) =>
    (!isGroup || path.length === depth) && (hasAsked || message !== MISSING)
  )
  const attributes = { id, disabled: isNull, "aria-invalid": problems.length > 0, "aria-describedby": `${id}-notes` }
  const input = { value, onChange, attributes }
  const fill = (): void => onChange(blankOf(schema, root))

  const control = (): ReactNode => {
    if (kind === "json") return <JsonInput {...input} rows={depth === 0 ? 10 : 2} />
    if (isGroup && isNull) return null
    if (isGroup && value === undefined) {
      return <button type="button" className="link" onClick={fill}>Add {label}</button>
    }
    switch (shape.kind) {
      case "object":
        return <Properties {...props} properties={shape.properties} />
      case "array":
        return <Items {...props} item={shape.item} />
      case "choice":
        return <ChoiceInput {...input} options={shape.options} />
      case "number":
        return <NumberInput {...input} />
      default:
        return <StringInput {...input} onChange={(text) => onChange(text ?? (isRequired ? "" : undefined))} />
    }
  }

  return (
    <div className="field part" {...isGroup && { role: "group", "aria-label": label }}>
      <header>
        {isGroup ? <b>{label}</b> : <label htmlFor={id}>{label}</label>}
        <small>{!isRequired && "optional"}</small>
        {kind !== "json" && shape.isNullable && (
          <label className="check">
            <input
              type="checkbox"
              aria-label={`${label} is null`}
              checked={isNull}
              onChange={() => isNull ? fill() : onChange(null)}
            />
            null
          </label>
        )}
        {isGroup && !isRequired && value !== undefined && <Remove label={label} onClick={() => onChange(undefined)} />}
        {action}
      </header>
      {isGroup ? <div className={depth > 0 ? "parts nested" : "parts"}>{control()}</div> : control()}
      <div id={`${id}-notes`} className="notes">
        {problems.map((problem, index) => (
          <small key={index} className="problem" data-tone="bad">{lineOf(problem, depth)}</small>
        ))}
        {shape.hint && <small>{shape.hint}</small>}
      </div>
    </div>
  )
}

interface SchemaFormProps {
  readonly label: string
  readonly schema: JsonSchema
  /** JSON, or `undefined` for none. `blankOf(schema)` is one to start from. */
  readonly value: unknown
  readonly onChange: (value: unknown) => void
}

/** It goes inside a `Form`, which asks before it sends a value that does not fit if it is given `warningsOf` it. */
export const SchemaForm = ({ schema, ...props }: SchemaFormProps): ReactNode => {
  const [view, setView] = useState<"fields" | "json">("fields")
  const ref = useRef<HTMLDivElement>(null)
  const problems = useMemo(() => problemsOf(schema, props.value), [schema, props.value])
  // Text that is not yet JSON would be lost in the other view.
  const show = (next: typeof view): void => {
    if ([...ref.current!.querySelectorAll("textarea")].every((box) => box.reportValidity())) setView(next)
  }
  const views = { fields: "Fields", json: "JSON" }
  return (
    <div ref={ref}>
      <Part
        key={view}
        {...props}
        {...{ schema, problems }}
        root={schema}
        depth={0}
        isRequired
        isJson={view === "json"}
        action={shapeOf(schema, schema).kind !== "json" && (
          <Choice label="Edit as" options={views} value={view} onChange={show} />
        )}
      />
    </div>
  )
}
