/** How the room in one claim is shared out, and filled. */
import type { HeadQuery } from "../../Storage.ts"
import type { RunState } from "../state/run.ts"
import type { Workspace } from "../transitions/workspace.ts"
import { compare } from "../util/text.ts"
import type { Limits } from "./limits.ts"
import type { Turn } from "./turns.ts"

export interface Share {
  readonly turn: Turn
  readonly count: number
}

/** Splits the room evenly over the queues that can use it, and each queue's part evenly over its keys. */
export const divide = (open: ReadonlyArray<ReadonlyArray<Turn>>, limits: Limits): Array<Share> => {
  const shares: Array<Share> = []
  let left = limits.room
  open.forEach((turns, index) => {
    let leftForQueue = Math.ceil(left / (open.length - index))
    turns.forEach((turn, position) => {
      const room = turn.lanes.reduce((sum, lane) => sum + Math.max(0, limits.roomFor(lane, turn.key)), 0)
      const count = Math.min(room, Math.ceil(leftForQueue / (turns.length - position)))
      if (count > 0) shares.push({ turn, count })
      leftForQueue -= count
      left -= count
    })
  })
  return shares
}

export const headsOf = (shares: ReadonlyArray<Share>, limits: Limits): Array<HeadQuery> =>
  shares.flatMap(({ turn: { key, lanes }, count }) =>
    lanes.filter((lane) => lane.isStored)
      .map((lane) => ({ lane: lane.name, key, limit: Math.min(count, limits.roomFor(lane, key)) }))
      .filter(({ limit }) => limit > 0)
  )

const byRank = (a: RunState, b: RunState): number => a.rank - b.rank || compare(a.id, b.id)

export interface Filled {
  readonly runs: Array<RunState>
  /** The turns that had fewer runs than their share. */
  readonly exhausted: Set<Turn>
  /** Whether a run at a head had been changed by this very transaction, and so hid the ones behind it. */
  readonly wasObstructed: boolean
}

/** Fills each share with the first runs of its lanes, as far as the limits allow. */
export const fill = (
  workspace: Workspace,
  shares: ReadonlyArray<Share>,
  heads: ReadonlyArray<RunState>,
  limits: Limits,
  start: (run: RunState) => RunState
): Filled => {
  const stored = new Map<string, Array<RunState>>()
  let wasObstructed = false
  for (const head of heads) {
    workspace.runs.load(head.id, head)
    // A run that this transaction has changed is among the fresh ones, if it is still claimable.
    const run = workspace.runs.get(head.id)
    const name = `${head.lane}\t${head.key}`
    if (run?.revision !== head.revision) wasObstructed = true
    else if (!stored.get(name)?.push(run)) stored.set(name, [run])
  }
  const runs: Array<RunState> = []
  const exhausted = new Set<Turn>()
  for (const { turn, count } of shares) {
    const { key, lanes } = turn
    const candidates = lanes.flatMap((lane) => [stored.get(`${lane.name}\t${key}`) ?? [], lane.fresh.get(key) ?? []])
    const full = runs.length + count
    for (const run of ([] as Array<RunState>).concat(...candidates).sort(byRank)) {
      if (runs.length === full) break
      const lane = lanes.find(({ name }) => name === run.lane)!
      if ((run.dueAt ?? Infinity) <= workspace.now || limits.roomFor(lane, key) <= 0) continue
      limits.take(lane, key)
      runs.push(start(run))
    }
    if (runs.length < full) exhausted.add(turn)
  }
  return { runs, exhausted, wasObstructed }
}
