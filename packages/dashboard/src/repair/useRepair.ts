/** Follows an action on many runs. */
import { useEffect, useState } from "react"
import { listen } from "../api/events.ts"
import { get, noteChange } from "../api/request.ts"
import type { Overview, RepairProgress, RepairReport } from "../api/types.ts"
import type { Params } from "../util/route.ts"

export type Action = "cancel" | "replay" | "continue"

export interface Request {
  readonly action: Action
  readonly filter: object
  readonly dryRun?: boolean
  readonly rate?: number | undefined
}

export interface Outcome {
  readonly progress: RepairProgress
  /** One of these is there once it has ended. */
  readonly report?: RepairReport
  readonly error?: Error
}

/**
 * A list's filter as a body takes it. It is closed at the server's present, so that runs which are created while somebody
 * reads the confirmation are not acted on uncounted.
 */
export const closedFilter = async (filter: Params, ids: ReadonlyArray<string> | undefined): Promise<object> => {
  if (ids) return { ids }
  const now = Date.parse((await get<Overview>("overview", { period: "1m" })).now) + 1
  return {
    ...filter,
    status: filter.status?.split(","),
    ids: filter.ids && [filter.ids],
    isRepaired: filter.isRepaired && filter.isRepaired === "true",
    to: new Date(Math.min(now, filter.to ? Date.parse(filter.to) : now)).toISOString()
  }
}

const NOTHING_YET: Outcome = { progress: { done: 0, skipped: 0, failed: 0 } }

/** The work goes on for as long as the component is mounted with this very `request`. */
export const useRepair = (request: Request | undefined): Outcome => {
  const [state, setState] = useState<Outcome & { request?: Request }>(NOTHING_YET)
  useEffect(() => {
    if (!request) return
    const { action, ...body } = request
    const controller = new AbortController()
    const tell = (news: Partial<Outcome>): void =>
      setState((old) =>
        controller.signal.aborted ? old : { ...old.request === request ? old : NOTHING_YET, ...news, request }
      )
    listen(`runs/${action}`, {
      body,
      signal: controller.signal,
      onEvents: (events) => {
        for (const { name, data } of events) {
          if (name === "progress") tell({ progress: data as RepairProgress })
          if (name === "report") tell({ progress: data as RepairReport, report: data as RepairReport })
        }
      }
    }).catch((error) => tell({ error })).finally(() => request.dryRun || noteChange())
    return () => controller.abort()
  }, [request])
  return state.request === request ? state : NOTHING_YET
}
