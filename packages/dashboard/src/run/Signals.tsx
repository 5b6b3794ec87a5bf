/** Sending a run a message, and the messages that it has not taken. */
import { type ReactNode, useState } from "react"
import { get, list, path, send } from "../api/request.ts"
import type { Message, Run, Signal } from "../api/types.ts"
import { type Query, useQuery } from "../api/useQuery.ts"
import { useValueField } from "../form/useValueField.tsx"
import { Dialog, Form } from "../ui/Dialog.tsx"
import { SelectField } from "../ui/Field.tsx"
import { Icon } from "../ui/Icon.tsx"
import { Loaded } from "../ui/Page.tsx"
import { announce } from "../ui/Toast.tsx"
import { Value } from "../ui/Value.tsx"
import { formatCount, formatDayAndSecond, plural } from "../util/format.ts"
import { RunDetails } from "./Details.tsx"
import { setView, Workbench } from "./Workbench.tsx"

export const useSignals = ({ id, isCompleted, status }: Run): Query<ReadonlyArray<Signal>> =>
  useQuery(id, async () => isCompleted ? [] : list<Signal>(path`runs/${id}/signals`), {
    every: isCompleted ? undefined : 5000,
    revision: status
  })

interface SendProps {
  readonly run: Run
  readonly onClose: () => void
}

/** The server refuses a message that does not fit, so the form has no need to ask. */
const SendForm = (
  { run, signal: { name, schema }, onClose }: SendProps & { signal: Pick<Signal, "name" | "schema"> }
): ReactNode => {
  const input = useValueField({
    label: "Message",
    hint: "JSON. The task has stored no schema to check it against.",
    schema
  })
  return (
    <Form
      action="Send"
      onClose={onClose}
      onSubmit={async (field) => {
        await send("POST", path`runs/${run.id}/signals/${name}`, { value: input.read(field) })
        announce("Message sent")
      }}
    >
      {input.element}
    </Form>
  )
}

const Sender = (
  { signals, name, ...props }: SendProps & { signals: ReadonlyArray<Signal>; name: string | undefined }
): ReactNode => {
  const [chosen, choose] = useState(name ?? (signals.find(({ isAwaited }) => isAwaited) ?? signals[0]!).name)
  return (
    <div className="form">
      <SelectField label="Signal" value={chosen} onChange={({ target }) => choose(target.value)}>
        {signals.map(({ name, isAwaited }) => (
          <option key={name} value={name}>{name}{isAwaited && " (awaited)"}</option>
        ))}
      </SelectField>
      <SendForm key={chosen} {...props} signal={signals.find(({ name }) => name === chosen) ?? { name: chosen }} />
    </div>
  )
}

export const SendSignal = (props: SendProps & { name: string | undefined }): ReactNode => (
  <Dialog title="Send a signal" onClose={props.onClose}>
    <Loaded query={useSignals(props.run)}>
      {(signals) =>
        signals.length > 0
          ? <Sender {...props} signals={signals} />
          : <p className="muted">The run takes no more messages.</p>}
    </Loaded>
  </Dialog>
)

export const Untaken = ({ run: { untakenMessages: count = 0, isCompleted } }: { run: Run }): ReactNode =>
  count > 0 && (
    <p className="notice" data-tone={isCompleted ? "wait" : "quiet"} role="note">
      <Icon name="signal" />
      <span>
        {isCompleted
          ? `It ended with ${plural(count, "message")} that it never took.`
          : `It has ${plural(count, "message")} yet to take.`}
      </span>
      <button className="button" onClick={() => setView("messages")}>Show messages</button>
    </p>
  )

const PAGE = 20

export const Messages = ({ run }: { run: Run }): ReactNode => {
  const { untakenMessages: count = 0 } = run
  const [wanted, setOffset] = useState(0)
  const offset = wanted < count ? wanted : 0
  const read = () =>
    get<{ items: ReadonlyArray<Message> }>(path`runs/${run.id}/messages`, { offset: `${offset}`, limit: `${PAGE}` })
  const query = useQuery(`${offset}`, read, { revision: run.revision })
  const pager = count > PAGE && (
    <nav className="actions" aria-label="Pages">
      <span className="muted">
        {formatCount(offset + 1)}–{formatCount(Math.min(count, offset + PAGE))} of {formatCount(count)}
      </span>
      <button className="button" disabled={offset === 0} onClick={() => setOffset(offset - PAGE)}>Previous</button>
      <button className="button" disabled={offset + PAGE >= count} onClick={() => setOffset(offset + PAGE)}>
        Next
      </button>
    </nav>
  )
  return (
    <Workbench run={run} tools={pager} details={<RunDetails run={run} />}>
      <Loaded query={query}>
        {({ items }) =>
          items.length === 0 ?
            <p className="nothing">It has taken every message that it was sent.</p> :
            (
              <section className="output panel" aria-label="Untaken messages">
                <p className="muted">
                  {run.isCompleted ? "The run never took these." : "The run has yet to take these."}
                </p>
                {items.map(({ signal, sentAt, value = { $type: "undefined" } }, index) => (
                  <Value key={index} title={`${signal} · ${formatDayAndSecond(Date.parse(sentAt))}`} value={value} />
                ))}
              </section>
            )}
      </Loaded>
    </Workbench>
  )
}
