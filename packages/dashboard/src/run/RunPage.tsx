import { useRealtimeRun } from "perdure/react"
import { type ReactNode, useEffect, useState } from "react"
import { baseUrl, isLocked, secretKey } from "../api/request.ts"
import { Empty, Failed, Loading, Page, Stale, Trail } from "../ui/Page.tsx"
import { Status } from "../ui/Status.tsx"
import { useShortcuts } from "../util/keys.ts"
import { useIsVisible } from "../util/page.ts"
import { runsHref } from "../util/route.ts"
import { type Action, ActionButtons, ActionDialog, canContinue } from "./Actions.tsx"
import { Holds } from "./Holds.tsx"
import { Logs } from "./Logs.tsx"
import { Messages, Untaken } from "./Signals.tsx"
import { Streams } from "./Streams.tsx"
import { Successors, useWithSuccessors } from "./Successors.tsx"
import { Timeline } from "./Timeline.tsx"
import { setView, useView } from "./Workbench.tsx"

const NoRun = (): ReactNode => (
  <Empty icon="search" title="There is no such run">
    <p>Either it never existed in this database, or retention has deleted it.</p>
    <a className="button" href={runsHref({})}>Show all runs</a>
  </Empty>
)

export const RunPage = ({ id }: { id: string }): ReactNode => {
  // A browser has six connections to a server for all its tabs, so a hidden tab gives its own back.
  const { run: followed, error } = useRealtimeRun(id, {
    baseUrl,
    accessToken: secretKey.use(),
    enabled: useIsVisible()
  })
  const run = useWithSuccessors(followed)
  const [action, setAction] = useState<Action>()
  const view = useView()
  useShortcuts({ l: () => setView(view === "logs" ? "timeline" : "logs") })
  useEffect(() => {
    if (error?._tag === "Unauthorized") isLocked.set(true)
  }, [error])

  const trail = <Trail section="runs" title="Runs" id={id} />
  if (!run) {
    return (
      <Page title="Run" trail={trail}>
        {!error ? <Loading /> : error._tag === "NotFound" ? <NoRun /> : <Failed error={error} />}
      </Page>
    )
  }
  return (
    <Page
      className="run"
      title={run.taskId}
      trail={trail}
      badge={
        <>
          <Status status={run.status} isPill />
          {run.isCleaningUp && <span className="muted">Cleaning up</span>}
        </>
      }
      actions={<ActionButtons run={run} onAction={setAction} />}
    >
      {error && <Stale error={error} />}
      {(run.isQueued || run.isWaiting || run.stepsInFlight?.[0]) && <Holds run={run} onAction={setAction} />}
      <Successors run={run} />
      {view !== "messages" && <Untaken run={run} />}
      {view === "logs"
        ? <Logs run={run} />
        : view === "streams" ?
        <Streams run={run} />
        : view === "messages" ?
        <Messages run={run} />
        : (
          <Timeline
            run={run}
            onContinue={canContinue(run) ? (from) => setAction({ type: "continue", from }) : undefined}
          />
        )}
      {action && <ActionDialog action={action} run={run} onClose={() => setAction(undefined)} />}
    </Page>
  )
}
