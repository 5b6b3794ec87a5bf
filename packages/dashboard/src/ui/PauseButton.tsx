import type { ReactNode } from "react"
import { path, send } from "../api/request.ts"
import { report } from "./Toast.tsx"

interface PauseButtonProps {
  readonly section: "queues" | "schedules"
  readonly id: string
  readonly isPaused: boolean
}

export const PauseButton = ({ section, id, isPaused }: PauseButtonProps): ReactNode => {
  const verb = isPaused ? "Resume" : "Pause"
  const toggle = (): void => report(send("POST", path`${section}/${id}/${verb.toLowerCase()}`), `${verb}d ${id}`)
  return <button className="button pause" onClick={toggle}>{verb}</button>
}
