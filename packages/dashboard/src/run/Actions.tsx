/** What an operator can do to a run. Each asks first, and says what will happen. */
import type { ReactNode } from "react"
import { get, list, path, send } from "../api/request.ts"
import type { JournalItem, Run, Token } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { TokenForm } from "../pages/Token.tsx"
import { Dialog, type Fields, FormDialog } from "../ui/Dialog.tsx"
import { JsonField, parseJson, SelectField, TextField } from "../ui/Field.tsx"
import { Icon } from "../ui/Icon.tsx"
import { Loaded } from "../ui/Page.tsx"
import { announce } from "../ui/Toast.tsx"
import { formatJson } from "../util/format.ts"
import { useShortcuts } from "../util/keys.ts"
import { hrefOf, navigate } from "../util/route.ts"
import { SendSignal, useSignals } from "./Signals.tsx"
import { refuseIfRepairedMeanwhile, Successors } from "./Successors.tsx"

export type Action =
  | { readonly type: "cancel" | "replay" | "reschedule" }
  | { readonly type: "continue"; readonly from?: string }
  | { readonly type: "settle"; readonly as: "new" | "own" }
  | { readonly type: "token"; readonly id: string }
  | { readonly type: "signal"; readonly name?: string }

interface DialogProps {
  readonly run: Run
  readonly onClose: () => void
}

export const canContinue = (run: Run): boolean => run.isCompleted && !run.isCleaningUp

const rerun = async (run: Run, how: "replay" | "continue", body: object): Promise<void> => {
  await refuseIfRepairedMeanwhile(run)
  const { id } = await send<{ id: string }>("POST", path`runs/${run.id}/${how}`, body)
  navigate(hrefOf("runs", id))
  announce("This is the new run")
}

/** A second repair does the work a second time, so its button must not look like the first's. */
const buttonOf = (run: Run, action: string) =>
  run.successorIds?.[0] ? { action: `${action} again`, isDestructive: true } : { action }

const Cancel = ({ run, onClose }: DialogProps): ReactNode => (
  <FormDialog
    title="Cancel this run?"
    action="Cancel run"
    isDestructive
    onClose={onClose}
    onSubmit={async () => {
      const { isCanceled } = await send<Run>("POST", path`runs/${run.id}/cancel`)
      announce(isCanceled ? "Run canceled" : "The run had already ended")
    }}
  >
    <p>Its unfinished children are canceled too. Those that have started get to clean up.</p>
  </FormDialog>
)

const Replay = ({ run, onClose }: DialogProps): ReactNode => {
  // A payload that was not edited is not sent, so that the new run gets exactly what is stored.
  const bodyOf = (text = ""): object =>
    text === formatJson(run.payload) ? {} : { payload: text ? parseJson("payload", text) : { $type: "undefined" } }
  return (
    <FormDialog
      title="Replay this run"
      {...buttonOf(run, "Replay")}
      onClose={onClose}
      onSubmit={async (field) => rerun(run, "replay", bodyOf(field("payload")))}
    >
      <Successors run={run} isWarning />
      <p>A new run starts from the top, on the current code, and does every step again.</p>
      <JsonField label="Payload" name="payload" value={run.payload} />
    </FormDialog>
  )
}

const Continue = ({ run, from, onClose }: DialogProps & { from: string | undefined }): ReactNode => {
  const { data = [] } = useQuery(run.id, () => list<JournalItem>(path`runs/${run.id}/journal`))
  const names = data.filter(({ kind }) => kind === "step").map(({ name }) => name)
  const steps = [...new Set(from === undefined ? names : [from, ...names])]
  const submit = (field: Fields) => rerun(run, "continue", { from: steps[Number(field("from"))] })
  return (
    <FormDialog title="Continue this run" {...buttonOf(run, "Continue")} onClose={onClose} onSubmit={submit}>
      <Successors run={run} isWarning />
      <p>
        A new run keeps the results before the step that you choose, but for any that were undone, and does the rest
        again.
      </p>
      <SelectField
        label="From"
        name="from"
        hint="If several steps have the name, it goes on from the first."
        defaultValue={from === undefined ? undefined : 0}
      >
        {!run.isSuccess && <option value="">Where it stopped</option>}
        {steps.map((name, index) => <option key={name} value={index}>{name}</option>)}
      </SelectField>
    </FormDialog>
  )
}

const Reschedule = ({ run, onClose }: DialogProps): ReactNode => (
  <FormDialog
    title="Reschedule this run"
    action="Reschedule"
    onClose={onClose}
    onSubmit={async (field) => {
      await send("POST", path`runs/${run.id}/reschedule`, { delay: field("delay") ?? 0 })
      announce("Run rescheduled")
    }}
  >
    <TextField
      label="Due in"
      name="delay"
      placeholder="Now"
      hint="Such as 10m, or an ISO 8601 time. Leave it empty for now."
    />
  </FormDialog>
)

const settlements = {
  new: {
    title: "Run the operation as new?",
    effect: "It does not get the record. If the record was its own, its work is done a second time."
  },
  own: {
    title: "Give the operation this record?",
    effect:
      "It gets the recorded result, and is not done. If the record was another's, the run goes on with a wrong one."
  }
}

const Settle = ({ run, as, onClose }: DialogProps & { as: "new" | "own" }): ReactNode => (
  <FormDialog
    title={settlements[as].title}
    action="Settle"
    onClose={onClose}
    onSubmit={async () => {
      await send("POST", path`runs/${run.id}/settle`, { as })
      announce("Run settled")
    }}
  >
    <p>{run.divergence?.message}</p>
    <p>{settlements[as].effect} This cannot be taken back.</p>
  </FormDialog>
)

const CompleteToken = ({ id, onClose }: DialogProps & { id: string }): ReactNode => (
  <Dialog title="Complete the token" onClose={onClose}>
    <Loaded query={useQuery(id, () => get<Token>(path`tokens/${id}`))}>
      {(token) => <TokenForm token={token} onClose={onClose} />}
    </Loaded>
  </Dialog>
)

export const ActionDialog = ({ action, ...props }: DialogProps & { action: Action }): ReactNode => {
  switch (action.type) {
    case "cancel":
      return <Cancel {...props} />
    case "replay":
      return <Replay {...props} />
    case "continue":
      return <Continue {...props} from={action.from} />
    case "reschedule":
      return <Reschedule {...props} />
    case "settle":
      return <Settle {...props} as={action.as} />
    case "token":
      return <CompleteToken {...props} id={action.id} />
    case "signal":
      return <SendSignal {...props} name={action.name} />
  }
}

export const ActionButtons = ({ run, onAction }: { run: Run; onAction: (action: Action) => void }): ReactNode => {
  const cancel = run.isCompleted ? undefined : () => onAction({ type: "cancel" })
  const replay = () => onAction({ type: "replay" })
  const goOn = canContinue(run) && !run.isSuccess ? () => onAction({ type: "continue" }) : undefined
  useShortcuts({ x: cancel, r: replay, c: goOn })
  const hasSignals = useSignals(run).data?.[0] !== undefined
  return (
    <>
      {hasSignals && !run.isCompleted && (
        <button className="button" onClick={() => onAction({ type: "signal" })}>
          <Icon name="signal" />Send signal
        </button>
      )}
      {cancel && (
        <button className="button" onClick={cancel}>
          <Icon name="ban" />Cancel
        </button>
      )}
      <button className="button" onClick={replay}>
        <Icon name="replay" />Replay
      </button>
      {goOn && (
        <button className={run.successorIds?.[0] ? "button" : "button primary"} onClick={goOn}>
          <Icon name="skip" />Continue
        </button>
      )}
    </>
  )
}
