import { type Context, createContext, type FormEvent, type ReactNode, useEffect, useId, useRef, useState } from "react"
import { Icon } from "./Icon.tsx"

interface DialogProps {
  readonly title: string
  readonly onClose: () => void
  readonly children: ReactNode
}

/** The browser's own modal, which traps the focus, closes on Escape and gives the focus back. */
export const Dialog = ({ title, onClose, children }: DialogProps): ReactNode => {
  const ref = useRef<HTMLDialogElement>(null)
  const id = useId()
  useEffect(() => {
    const opener = document.activeElement as HTMLElement | null
    ref.current!.showModal()
    return () => opener?.focus()
  }, [])
  return (
    <dialog ref={ref} aria-labelledby={id} onClose={onClose}>
      <h2 id={id}>{title}</h2>
      {children}
      <button className="icon-button dismiss" aria-label="Close" onClick={onClose}>
        <Icon name="close" />
      </button>
    </dialog>
  )
}

/** The text of a form's field, by its name. A field that is empty gives `undefined`. */
export type Fields = (name: string) => string | undefined

interface FormProps {
  /** The words on the button. */
  readonly action: string
  readonly isDestructive?: boolean
  readonly isDisabled?: boolean
  /** What it throws is shown in the form, which keeps what was typed. */
  readonly onSubmit: (field: Fields) => Promise<void>
  /** Called when it has been accepted, and by Back. */
  readonly onClose?: () => void
  /** Called by Back alone. */
  readonly onBack?: () => void
  /** What is wrong with its value. With any, it asks before it sends. */
  readonly warnings?: ReadonlyArray<string> | undefined
  readonly children: ReactNode
}

/** Whether the form has been held back by its warnings, or refused. Until then, a field that is still empty is no fault. */
export const HasAsked: Context<boolean> = createContext(false)

export const Form = (
  { action, isDestructive, isDisabled, onSubmit, onClose, onBack = onClose, warnings = [], children }: FormProps
): ReactNode => {
  const [state, setState] = useState<"ready" | "busy" | Error>("ready")
  const [hasAsked, setAsked] = useState(false)
  const send = (form: HTMLFormElement): void => {
    if (state === "busy" || isDisabled || !form.reportValidity()) return
    const data = new FormData(form)
    setState("busy")
    onSubmit((name) => String(data.get(name) ?? "").trim() || undefined).then(() => {
      setState("ready")
      onClose?.()
    }, setState)
  }
  const submit = (event: FormEvent<HTMLFormElement>): void => {
    event.preventDefault()
    if (warnings.length > 0) setAsked(true)
    else send(event.currentTarget)
  }
  return (
    <form
      className="form"
      onSubmit={submit}
      onKeyDown={(event) => {
        if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) event.currentTarget.requestSubmit()
      }}
    >
      <HasAsked value={hasAsked || state instanceof Error}>{children}</HasAsked>
      {hasAsked && warnings.length > 0 && (
        <div className="failure" data-tone="wait" role="alert">
          <strong>This does not fit its schema, and has not been sent.</strong>
          <ul>{warnings.map((warning, index) => <li key={index}>{warning}</li>)}</ul>
          <button type="button" className="button" onClick={({ currentTarget }) => send(currentTarget.form!)}>
            {action} anyway
          </button>
        </div>
      )}
      {state instanceof Error && <p className="failure" data-tone="bad" role="alert">{state.message}</p>}
      <footer>
        {onBack && <button type="button" className="button" onClick={onBack}>Back</button>}
        <button
          className={isDestructive ? "button danger" : "button primary"}
          aria-disabled={state === "busy" || isDisabled}
        >
          {action}
        </button>
      </footer>
    </form>
  )
}

/** A dialog that closes when its form has been accepted. */
export const FormDialog = ({ title, ...form }: FormProps & DialogProps): ReactNode => (
  <Dialog title={title} onClose={form.onClose}>
    <Form {...form} />
  </Dialog>
)
