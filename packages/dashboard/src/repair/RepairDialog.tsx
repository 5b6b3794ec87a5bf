/** Counts what an action on many runs would do, asks, and then shows it being done. */
import { type ReactNode, useEffect, useMemo, useState } from "react"
import type { RepairProgress } from "../api/types.ts"
import { Dialog, Form } from "../ui/Dialog.tsx"
import { Choice, TextField } from "../ui/Field.tsx"
import { IdLink } from "../ui/Text.tsx"
import { announce } from "../ui/Toast.tsx"
import { formatWhole } from "../util/format.ts"
import type { Params } from "../util/route.ts"
import { type Action, closedFilter, type Request, useRepair } from "./useRepair.ts"

/** What to do to the runs that have these `ids`, or without any to all that match `filter`. */
export interface Repair {
  readonly action: Action
  readonly filter: Params
  readonly ids?: ReadonlyArray<string> | undefined
  /** What the runs have in common, in words. */
  readonly subject?: string
  readonly onStart?: () => void
}

const words = {
  cancel: {
    verb: "Cancel",
    done: "canceled",
    effect: "Their unfinished children are canceled too. Those that have started get to clean up.",
    skips: "have ended"
  },
  replay: {
    verb: "Replay",
    done: "replayed",
    effect: "For each, a new run starts from the top, on the current code, and does every step again.",
    skips: "have not ended, were repaired before, or are started again by a parent"
  },
  continue: {
    verb: "Continue",
    done: "continued",
    effect: "For each, a new run keeps the results so far, and goes on from where it stopped.",
    skips: "have not failed, were repaired before, or are started again by a parent"
  }
}

/** What is confirmed is never rounded. */
const runs = (count: number): string => `${formatWhole(count)} ${count === 1 ? "run" : "runs"}`

const tallyOf = (action: Action, { done, skipped, failed }: RepairProgress): string =>
  [
    `${runs(done)} ${words[action].done}`,
    skipped && `${formatWhole(skipped)} skipped`,
    failed && `${formatWhole(failed)} refused`
  ]
    .filter(Boolean).join(", ")

interface Confirmed {
  readonly request: Request
  readonly expected: number
}

const Confirmation = (
  { repair, action, onAction, onConfirm, onClose }: {
    repair: Repair
    action: Action
    onAction: (action: Action) => void
    onConfirm: (confirmed: Confirmed) => void
    onClose: () => void
  }
): ReactNode => {
  const [filter, setFilter] = useState<object>()
  const [unread, setUnread] = useState<Error>()
  useEffect(() => void closedFilter(repair.filter, repair.ids).then(setFilter, setUnread), [repair.filter, repair.ids])
  const { progress, report, error = unread } = useRepair(
    useMemo(() => filter && { action, filter, dryRun: true }, [action, filter])
  )
  const { verb, done, effect, skips } = words[action]
  return (
    <Form
      action={report ? `${verb} ${runs(report.done)}` : verb}
      isDestructive={action === "cancel"}
      isDisabled={!report?.done}
      onBack={onClose}
      onSubmit={async (field) =>
        onConfirm({
          request: { action, filter: filter!, rate: Number(field("rate")) || undefined },
          expected: report!.done
        })}
    >
      {repair.subject && <p className="code">{repair.subject}</p>}
      {action !== "cancel" && (
        <div>
          <Choice label="How" options={{ continue: "Continue", replay: "Replay" }} value={action} onChange={onAction} />
        </div>
      )}
      {error ? <p className="failure" data-tone="bad" role="alert">{error.message}</p> : (
        <p aria-live="polite">
          <strong>
            {report ? `${runs(report.done)} will be ${done}.` : `Counting… ${formatWhole(progress.done)}`}
          </strong>{" "}
          {effect}
          {report && report.skipped > 0 && ` It skips ${runs(report.skipped)} that ${skips}.`}
          {report?.failures[0] && ` ${runs(report.failed)} cannot be ${done}. ${report.failures[0].message}`}
        </p>
      )}
      <TextField label="Runs a second" name="rate" type="number" min="0.01" step="any" placeholder="No limit" />
    </Form>
  )
}

const Progress = ({ request, expected, onClose }: Confirmed & { onClose: () => void }): ReactNode => {
  const { progress, report, error } = useRepair(request)
  const isOver = report !== undefined || error !== undefined
  useEffect(() => {
    if (isOver) return
    const ask = (event: Event): void => event.preventDefault()
    addEventListener("beforeunload", ask)
    return () => removeEventListener("beforeunload", ask)
  }, [isOver])
  const stop = (): void => {
    announce("Stopped. What was done stays done.")
    onClose()
  }
  return (
    <div className="form">
      <progress aria-label="Progress" max={expected} value={report ? expected : progress.done + progress.failed} />
      <p aria-live={isOver ? "polite" : "off"}>
        <strong>{report && "Done: "}{tallyOf(request.action, progress)}{isOver ? "." : "…"}</strong>
        {!isOver && " Closing this stops it. What was done stays done, and repeating it does the rest."}
      </p>
      {error && <p className="failure" data-tone="bad" role="alert">{error.message} Repeat it to do the rest.</p>}
      {report?.failures[0] && (
        <div className="failure" data-tone="bad" role="alert">
          <ul>
            {report.failures.map(({ runId, message }) => (
              <li key={runId}>
                <IdLink section="runs" id={runId} /> {message}
              </li>
            ))}
          </ul>
        </div>
      )}
      <footer>
        <button className="button" onClick={isOver ? onClose : stop}>{isOver ? "Done" : "Stop"}</button>
      </footer>
    </div>
  )
}

export const RepairDialog = ({ onClose, ...repair }: Repair & { onClose: () => void }): ReactNode => {
  const [action, setAction] = useState(repair.action)
  const [confirmed, setConfirmed] = useState<Confirmed>()
  const start = (confirmed: Confirmed): void => {
    setConfirmed(confirmed)
    repair.onStart?.()
  }
  return (
    <Dialog title={`${words[action].verb} ${repair.ids ? "the selected runs" : "all that match"}`} onClose={onClose}>
      {confirmed
        ? <Progress {...confirmed} onClose={onClose} />
        : <Confirmation {...{ repair, action, onClose }} onAction={setAction} onConfirm={start} />}
    </Dialog>
  )
}
