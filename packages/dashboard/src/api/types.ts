/** The JSON that the HTTP API answers with. */
import type { Responses } from "perdure/http"

export type { Run, Token } from "perdure/react"

export type Executor = typeof Responses.Executor.Encoded
export type FailureGroup = typeof Responses.FailureGroup.Encoded
export type GlobalLimit = typeof Responses.GlobalLimit.Encoded
export type Hold = typeof Responses.Hold.Encoded
export type JournalItem = typeof Responses.JournalItem.Encoded
export type LogLine = typeof Responses.LogLine.Encoded
export type Message = typeof Responses.Message.Encoded
export type Overview = typeof Responses.Overview.Encoded
export type Queue = typeof Responses.Queue.Encoded
export type RepairProgress = typeof Responses.RepairProgress.Encoded
export type RepairReport = typeof Responses.RepairReport.Encoded
export type Schedule = typeof Responses.Schedule.Encoded
export type Signal = typeof Responses.Signal.Encoded
export type StepInFlight = NonNullable<typeof Responses.Run.Encoded["stepsInFlight"]>[number]
export type StreamEvent = typeof Responses.StreamEvent.Encoded
export type Task = typeof Responses.Task.Encoded
export type TaskDetails = typeof Responses.TaskDetails.Encoded

export interface Page<A> {
  readonly items: ReadonlyArray<A>
  readonly nextCursor?: string | undefined
}
