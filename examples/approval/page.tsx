import { useRealtimeRun, useWaitToken } from "perdure/react"
import { StrictMode, useState } from "react"
import { createRoot } from "react-dom/client"
import type { Decision } from "./payroll.ts"

const baseUrl = "/perdure"

interface Started {
  readonly runId: string
  readonly accessToken: string
}

const Approval = ({ tokenId, accessToken, total }: { tokenId: string; accessToken: string; total: number }) => {
  const { token, complete, isCompleting, error } = useWaitToken<Decision>(tokenId, { baseUrl, accessToken })
  return (
    <>
      {token?.status === "WAITING" && (
        <fieldset disabled={isCompleting}>
          <strong>Pay ${total.toLocaleString("en")}?</strong>
          <button className="plain" onClick={() => complete({ isApproved: false })}>Reject</button>
          <button onClick={() => complete({ isApproved: true })}>Approve</button>
        </fieldset>
      )}
      {error && <p role="alert">{error.message}</p>}
    </>
  )
}

const Progress = ({ runId, accessToken }: Started) => {
  const { run, error } = useRealtimeRun<string>(runId, { baseUrl, accessToken })
  const { activity = "Starting", progress = 0, total, tokenId, accessToken: approver } = run?.metadata ?? {}
  return (
    <>
      <progress aria-label="Progress" max={100} value={Number(progress)} />
      <p role="status">{run?.isCompleted ? run.output ?? `It ended as ${run.status}.` : String(activity)}</p>
      {approver && <Approval tokenId={String(tokenId)} accessToken={String(approver)} total={Number(total)} />}
      {error && <p role="alert">{error.message}</p>}
    </>
  )
}

const App = () => {
  const [started, setStarted] = useState<Started>()
  const start = async () => setStarted(await (await fetch("/payrolls", { method: "POST" })).json())
  return (
    <>
      <h1>This month’s payroll</h1>
      {started ? <Progress {...started} /> : <button onClick={start}>Start</button>}
    </>
  )
}

createRoot(document.querySelector("main")!).render(
  <StrictMode>
    <App />
  </StrictMode>
)
