/** How a run enters and leaves its queue. */
import { laneOf } from "../state/lane.ts"
import { isFinal, type StoredStatus } from "../state/run.ts"
import type { RunDraft } from "./workspace.ts"

/** A canceled run goes through the queue to clean up, and stays CANCELED all the while. */
export const setStatus = (run: RunDraft, status: StoredStatus): void => {
  if (!isFinal(run.status)) run.status = status
}

/** Makes a run claimable, at the rank that it has. */
export const enqueue = (run: RunDraft): void => {
  setStatus(run, "QUEUED")
  run.lane = laneOf(run)
}

/** Puts a run at the back of its queue as of `at`, less its head start. Its `ttl` counts from then. */
export const becomeDue = (run: RunDraft, at: number): void => {
  run.rank = at - (run.priority ?? 0)
  run.dueAt = run.ttl !== undefined && run.attempt === 0 ? at + run.ttl : undefined
  enqueue(run)
}

/** Delays a run until `at`, or queues it if that has come. */
export const scheduleFor = (run: RunDraft, at: number, now: number): void => {
  if (at <= now) return becomeDue(run, now)
  run.status = "DELAYED"
  run.lane = undefined
  run.dueAt = at
}

/** Takes a run from its executor, whose writes are refused from now on, and queues it in the place that it had. */
export const requeue = (run: RunDraft): void => {
  run.holder = undefined
  run.epoch++
  enqueue(run)
}
