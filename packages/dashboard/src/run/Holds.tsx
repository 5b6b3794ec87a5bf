/** Why a run is not moving, and the way to what would let it. */
import type { ReactNode } from "react"
import { list, path, send } from "../api/request.ts"
import type { Hold, Run } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { Icon, type IconName } from "../ui/Icon.tsx"
import { Moment, Time } from "../ui/Text.tsx"
import { report } from "../ui/Toast.tsx"
import { hrefOf, runsHref } from "../util/route.ts"
import { UNFINISHED } from "../util/statuses.ts"
import type { Action } from "./Actions.tsx"

const icons: Record<Hold["reason"], IconName> = {
  token: "token",
  signal: "signal",
  step: "step",
  timer: "clock",
  children: "branch",
  delay: "clock",
  retry: "replay",
  noExecutor: "executor",
  diverged: "alert",
  paused: "paused",
  concurrencyLimit: "queue",
  globalLimit: "queue",
  rateLimit: "queue",
  executorsBusy: "executor",
  turn: "dots"
}

/** A run can wait for any number of things at once. */
const MAX_SHOWN = 3

const isoTime = /(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z)/

const withLocalTimes = (message: string): ReactNode =>
  message.split(isoTime).map((part, index) =>
    index % 2 && Date.parse(part)
      ? (
        <span key={index}>
          <Moment at={part} /> (<Time at={part} />)
        </span>
      )
      : part
  )

interface HoldsProps {
  readonly run: Run
  readonly onAction: (action: Action) => void
}

const retryNow = ({ id }: Run): void => report(send("POST", path`runs/${id}/reschedule`, { delay: 0 }), "Retrying now")

const Remedy = ({ hold, run, onAction }: HoldsProps & { hold: Hold }): ReactNode => {
  switch (hold.reason) {
    case "token":
      return (
        <button className="button" onClick={() => onAction({ type: "token", id: hold.tokenId })}>Complete token</button>
      )
    case "delay":
    case "retry":
      return <button className="button" onClick={() => onAction({ type: "reschedule" })}>Reschedule</button>
    case "children":
      return <a className="button" href={runsHref({ parent: run.id, status: UNFINISHED.join() })}>Show them</a>
    case "step":
    case "noExecutor":
    case "executorsBusy":
      return <a className="button" href={hrefOf("executors")}>Executors</a>
    case "diverged":
      return hold.canSettle && (
        <>
          <button className="button" onClick={() => onAction({ type: "settle", as: "new" })}>Settle as new</button>
          <button className="button" onClick={() => onAction({ type: "settle", as: "own" })}>Settle as its own</button>
        </>
      )
    case "signal":
      return <button className="button" onClick={() => onAction({ type: "signal", name: hold.signal })}>Send it</button>
    case "timer":
      return hold.step !== undefined && <button className="button" onClick={() => retryNow(run)}>Retry now</button>
    default:
      return <a className="button" href={hrefOf("queues")}>Queues</a>
  }
}

export const Holds = ({ run, onAction }: HoldsProps): ReactNode => {
  const read = () => list<Hold>(path`runs/${run.id}/holds`)
  const holds = useQuery(run.id, read, { every: 2000, revision: run.revision }).data ?? []
  return (
    <section className="holds" aria-label="Why it is not moving">
      {holds.slice(0, MAX_SHOWN).map((hold, index) => (
        <p key={index} className="notice" data-tone={hold.reason === "diverged" ? "bad" : "wait"}>
          <Icon name={icons[hold.reason]} />
          <span>{withLocalTimes(hold.message)}</span>
          <Remedy hold={hold} run={run} onAction={onAction} />
        </p>
      ))}
      {holds.length > MAX_SHOWN && <p className="muted">The timeline has {holds.length - MAX_SHOWN} more.</p>}
    </section>
  )
}
