import { type Divergence, PARKED, type RunState } from "./run.ts"

/** What an executor must have to run a run. */
export interface Route {
  readonly task: string
  readonly version?: string | undefined
  readonly machine?: string | undefined
  readonly divergence?: Pick<Divergence, "foundBy"> | undefined
}

/**
 * Which limits a claim must respect.
 *
 * - `start`: it begins an attempt, so it needs a slot and counts toward the rate limit.
 * - `resume`: it goes on with an attempt, and needs only a slot.
 * - `holding`: it kept its slot while it was parked.
 * - `suspect`: executors keep dying with it, so an executor takes only one such run at a time.
 */
export type Mode = "start" | "resume" | "holding" | "suspect"

/**
 * Runs are in one lane when a claim can treat them alike. An executor passes over a lane that it cannot serve, or
 * that is at a limit, without looking at the runs in it.
 */
export interface Lane extends Route {
  readonly name: string
  readonly queue: string
  readonly mode: Mode
}

/** One death is nearly always a deploy or a machine. A second in a row may be the run's doing. */
export const SUSPECT_AFTER = 2

const modeOf = (run: RunState): Mode => {
  if (run.holder === PARKED) return "holding"
  if ((run.crashes ?? 0) >= SUSPECT_AFTER) return "suspect"
  return run.attemptStartedAt === undefined && !run.cleanup ? "start" : "resume"
}

/** Names hold no control characters, so a tab can part them. */
export const laneOf = (run: RunState): string =>
  `${run.queue}\t${run.task}\t${run.version ?? ""}\t${run.machine ?? ""}\t${modeOf(run)}` +
  (run.divergence ? `\t${run.divergence.foundBy}` : "")

type LaneParts = [queue: string, task: string, version: string, machine: string, mode: Mode, foundBy?: string]

export const parseLane = (name: string): Lane => {
  const [queue, task, version, machine, mode, foundBy] = name.split("\t") as LaneParts
  const divergence = foundBy === undefined ? undefined : { foundBy }
  return { name, queue, task, version: version || undefined, machine: machine || undefined, mode, divergence }
}

/** What an executor can run. */
export interface Abilities {
  /** The executor's id. Ids sort by when their executors started. */
  readonly id: string
  /** Each task's id, with its version if it has one. */
  readonly tasks: ReadonlyArray<{ readonly id: string; readonly version?: string | undefined }>
  /** The machine labels that it serves. With none named, it serves all. */
  readonly machines?: ReadonlyArray<string> | undefined
  /** The ids of the tasks whose schedules it declares. An executor of the first release does not say. */
  readonly schedules?: ReadonlyArray<string> | undefined
}

export const canServe = ({ id: executorId, tasks, machines }: Abilities, route: Route): boolean =>
  (route.divergence === undefined || route.divergence.foundBy < executorId) &&
  (route.machine === undefined || machines === undefined || machines.includes(route.machine)) &&
  tasks.some(({ id, version }) => id === route.task && (route.version === undefined || route.version === version))
