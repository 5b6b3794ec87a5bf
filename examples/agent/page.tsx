import { useRunStream, useSignal, useWaitToken } from "perdure/react"
import { type FormEvent, StrictMode, useState } from "react"
import { createRoot } from "react-dom/client"
import type { Line } from "./chat.ts"

const baseUrl = "/perdure"

const Approval = ({ text, tokenId, accessToken }: Extract<Line, { type: "approval" }>) => {
  const { complete, isCompleting, error } = useWaitToken<boolean>(tokenId, { baseUrl, accessToken })
  return (
    <fieldset disabled={isCompleting}>
      <strong>{text}</strong>
      <button className="plain" onClick={() => complete(false)}>Reject</button>
      <button onClick={() => complete(true)}>Approve</button>
      {error && <p role="alert">{error.message}</p>}
    </fieldset>
  )
}

/** Words that follow each other are one bubble, and an approval is shown until something follows it. */
const bubblesOf = (lines: ReadonlyArray<Line>): Array<Line> => {
  const bubbles: Array<Line> = []
  for (const line of lines) {
    const last = bubbles.at(-1)
    const joins = last?.type === "words" && line.type === "words"
    if (joins || last?.type === "approval") bubbles.pop()
    bubbles.push(joins ? { ...line, text: last.text + line.text } : line)
  }
  return bubbles
}

const Chat = ({ runId, accessToken }: { runId: string; accessToken: string }) => {
  const transcript = useRunStream<Line>(runId, "transcript", { baseUrl, accessToken })
  const message = useSignal<string>(runId, "message", { baseUrl, accessToken })
  const [draft, setDraft] = useState("")
  const error = message.error ?? transcript.error
  const submit = async (event: FormEvent) => {
    event.preventDefault()
    if (await message.send(draft)) setDraft("")
  }
  return (
    <>
      <h1>Support</h1>
      <div role="log">
        <ol>
          {bubblesOf(transcript.chunks).map((line, index) => (
            <li key={index} className={line.type}>{line.type === "approval" ? <Approval {...line} /> : line.text}</li>
          ))}
        </ol>
      </div>
      {error && <p role="alert">{error.message}</p>}
      <form onSubmit={submit}>
        <input
          aria-label="Message"
          placeholder="Try: Refund order 42"
          required
          autoFocus
          readOnly={message.isSending}
          value={draft}
          onChange={({ target }) => setDraft(target.value)}
        />
        <button disabled={message.isSending}>Send</button>
      </form>
    </>
  )
}

void fetch("/chat", { method: "POST" }).then(async (response) =>
  createRoot(document.querySelector("main")!).render(
    <StrictMode>
      <Chat {...await response.json()} />
    </StrictMode>
  )
)
