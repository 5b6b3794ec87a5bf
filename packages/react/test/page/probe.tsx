/** A page that prints what the hooks give, for whatever arguments a test renders it with. */
import {
  type RealtimeRunOptions,
  useRealtimeRun,
  useRunStream,
  useSignal,
  useWaitToken,
  type WaitTokenOptions
} from "perdure/react"
import { StrictMode, useState } from "react"
import { createRoot } from "react-dom/client"

export interface Props extends RealtimeRunOptions, WaitTokenOptions {
  readonly runId?: string
  readonly tokenId?: string
  /** A run whose stream and signal are probed, in place of the rest. */
  readonly chatId?: string
}

const Probe = ({ runId, tokenId, ...options }: Props) => {
  const { run, error: runError } = useRealtimeRun(runId, options)
  const { token, complete, isCompleting, error: tokenError } = useWaitToken(tokenId, options)
  const [wasTaken, setTaken] = useState<boolean>()
  const errors = { runError: runError?._tag, tokenError: tokenError?._tag }
  return (
    <>
      <pre>{JSON.stringify({ runId, run, token, isCompleting, wasTaken, ...errors })}</pre>
      <button onClick={() => complete("from the page").then(setTaken)}>Complete</button>
    </>
  )
}

const ChatProbe = ({ chatId, ...options }: Props) => {
  const { chunks, isEnded, error: streamError } = useRunStream(chatId, "the/reply", options)
  const { send, isSending, error: sendError } = useSignal(chatId, "message", options)
  Object.assign(window, { send })
  const errors = { streamError: streamError?._tag, sendError: sendError?._tag }
  return <pre>{JSON.stringify({ chunks, isEnded, isSending, ...errors })}</pre>
}

const root = createRoot(document.querySelector("main")!)

Object.assign(window, {
  render: (props: Props | null) =>
    root.render(<StrictMode>{props && (props.chatId ? <ChatProbe {...props} /> : <Probe {...props} />)}</StrictMode>)
})
