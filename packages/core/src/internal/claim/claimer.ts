/**
 * How an executor picks its next runs: choose the queues and keys that have room, then take from their heads. Runs
 * that are blocked are never read, so the cost does not depend on the backlog.
 */
import * as Effect from "effect/Effect"
import type { HeadQuery, Operation, Transaction } from "../../Storage.ts"
import { absorb } from "../commit/load.ts"
import type { Lane } from "../state/lane.ts"
import { GLOBAL_LIMIT, type KeyOf, type Kind, recordIn, recordKey, type RecordOf } from "../state/records.ts"
import { type RunState, UNROUTED } from "../state/run.ts"
import { route, type Routing, start } from "../transitions/start.ts"
import { nameOf, type Workspace } from "../transitions/workspace.ts"
import { compare } from "../util/text.ts"
import { readyLanes } from "./lanes.ts"
import { hasLimit, Limits } from "./limits.ts"
import { rateKey } from "./rate.ts"
import { nextRounds, type ReadyLane, rotate, type Round, type Turn } from "./turns.ts"

export interface Claimant {
  readonly id: string
  readonly now: () => number
  readonly serves: (lane: Lane) => boolean
  /** The task that this executor would run it with. */
  readonly routingOf: (run: RunState) => Routing
}

export interface Claim {
  readonly runs: ReadonlyArray<RunState>
  /** Whether another claim might find more, with nothing else having changed. */
  readonly mayBeMore: boolean
  readonly reopensAt: number
  readonly stalled: ReadonlyArray<Pick<RunState, "queue" | "key">>
}

interface Share {
  readonly turn: Turn
  readonly count: number
}

/** Keys that are at their limit are passed over, so a claim looks at this many more than it has room for. */
const SPARE_KEYS = 32
const ROUTED_AT_ONCE = 1000

const byRank = (a: RunState, b: RunState): number => a.rank - b.rank || compare(a.id, b.id)

/** Splits the room evenly over the queues that can use it, and each queue's part evenly over its keys. */
const divide = (open: ReadonlyArray<ReadonlyArray<Turn>>, limits: Limits): Array<Share> => {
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

const headsOf = (shares: ReadonlyArray<Share>, limits: Limits): Array<HeadQuery> =>
  shares.flatMap(({ turn: { key, lanes }, count }) =>
    lanes.filter((lane) => lane.isStored)
      .map((lane) => ({ lane: lane.name, key, limit: Math.min(count, limits.roomFor(lane, key)) }))
      .filter(({ limit }) => limit > 0)
  )

export class Claimer {
  private lastQueue: string | undefined
  private readonly lastKeys = new Map<string, string>()
  /** For a queue with more keys than one claim sees: how often it has passed its last key and found nothing. */
  private readonly emptyLaps = new Map<string, number>()

  constructor(private readonly claimant: Claimant) {}

  claim(transaction: Transaction, workspace: Workspace, room: number, suspectRoom: number): Operation<Claim> {
    return Effect.gen(this, function*() {
      const ready = readyLanes(yield* transaction.lanes(), workspace, this.claimant.serves)
      if (ready.length === 0) return { runs: [], mayBeMore: false, reopensAt: Infinity, stalled: [] }
      const unrouted = ready.filter(({ queue }) => queue === UNROUTED)
      if (unrouted.length > 0) return yield* this.routeAll(transaction, workspace, unrouted)

      const limits = yield* this.readLimits(transaction, workspace, ready, room, suspectRoom)
      const lanes = ready.filter(({ queue }) => !limits.queues.get(queue)?.paused)
      const rounds = rotate(
        yield* nextRounds(transaction, lanes, this.lastKeys, room + SPARE_KEYS),
        ({ queue }) => queue,
        this.lastQueue
      )
      yield* readRates(transaction, workspace, rounds, limits)

      const hasRoom = ({ key, lanes }: Turn): boolean => lanes.some((lane) => limits.roomFor(lane, key) > 0)
      const open = rounds.map(({ turns }) => turns.filter(hasRoom)).filter((turns) => turns.length > 0)
      const shares = divide(open, limits)
      const queries = headsOf(shares, limits)
      const heads = queries.length > 0 ? yield* transaction.heads(queries) : []
      const { runs, exhausted } = this.take(workspace, shares, heads as ReadonlyArray<RunState>, limits)

      // With the executor full, whether a limit has room cannot be told, so the next claim has to look.
      const leftSome = runs.length === room ||
        (runs.length + exhausted.size > 0 && open.flat().some((turn) => !exhausted.has(turn) && hasRoom(turn)))
      const keysUnseen = this.moveOn(rounds, runs)
      const { reopensAt, stalled } = limits
      return { runs, mayBeMore: leftSome || keysUnseen, reopensAt, stalled: [...stalled.values()] }
    })
  }

  /** Limited queues are claimed from by one transaction at a time, which is what makes their limits exact. */
  private readLimits(
    transaction: Transaction,
    workspace: Workspace,
    lanes: ReadonlyArray<ReadyLane>,
    room: number,
    suspectRoom: number
  ): Operation<Limits> {
    return Effect.gen(this, function*() {
      const keys = [...new Set(lanes.map(({ queue }) => queue))].map((queue) => recordKey("queue", queue))
      const { records } = yield* transaction.get({ records: [GLOBAL_LIMIT, ...keys] })
      const current = <K extends Kind>(key: KeyOf<K>): RecordOf<K> | undefined =>
        workspace.records.has(nameOf(key)) ? workspace.record(key) : recordIn(records, key)
      const queues = keys.flatMap((key) => current(key) ?? [])
      const global = current(GLOBAL_LIMIT)
      const limits = new Limits(workspace, new Map(queues.map((q) => [q.name, q])), global, room, suspectRoom)
      const limited = [...global ? [GLOBAL_LIMIT] : [], ...queues.filter((queue) => hasLimit(queue) && !queue.paused)]
      if (limited.length === 0) return limits
      yield* transaction.exclude(limited.map(nameOf).sort())
      limits.count(yield* transaction.slots())
      // Starts count toward rate limits from when they happen, and the wait for the lock may have been long.
      workspace.now = this.claimant.now()
      return limits
    })
  }

  private take(
    workspace: Workspace,
    shares: ReadonlyArray<Share>,
    heads: ReadonlyArray<RunState>,
    limits: Limits
  ): { runs: Array<RunState>; exhausted: Set<Turn> } {
    const stored = new Map<string, Array<RunState>>()
    for (const head of heads) {
      workspace.runs.load(head.id, head)
      const name = `${head.lane}\t${head.key}`
      if (!stored.get(name)?.push(head)) stored.set(name, [head])
    }
    const runs: Array<RunState> = []
    const exhausted = new Set<Turn>()
    for (const { turn, count } of shares) {
      const found = turn.lanes.flatMap((lane) => stored.get(`${lane.name}\t${turn.key}`) ?? [])
      // A run that this transaction has changed is among the fresh ones, if it is still claimable.
      const unchanged = found.filter((run) => workspace.runs.get(run.id) === run)
      const candidates = unchanged.concat(...turn.lanes.map((lane) => lane.fresh.get(turn.key) ?? [])).sort(byRank)
      let taken = 0
      for (const run of candidates) {
        if (taken === count) break
        const lane = turn.lanes.find(({ name }) => name === run.lane)!
        if ((run.dueAt ?? Infinity) <= workspace.now || limits.roomFor(lane, turn.key) <= 0) continue
        limits.take(lane, turn.key)
        const terms = { limited: limits.applies(turn.queue), holdsSlot: limits.queues.get(turn.queue)?.holdSlot }
        runs.push(start(workspace, run.id, this.claimant.id, this.claimant.routingOf(run), terms))
        taken++
      }
      if (taken < count && unchanged.length === found.length) exhausted.add(turn)
    }
    return { runs, exhausted }
  }

  /** Moves each cursor past what was served, or past all that was blocked. Says whether keys remain to be tried. */
  private moveOn(rounds: ReadonlyArray<Round>, runs: ReadonlyArray<RunState>): boolean {
    const served = new Map(runs.map(({ queue, key }) => [queue, key]))
    this.lastQueue = runs.at(-1)?.queue ?? this.lastQueue
    let keysUnseen = false
    for (const { queue, turns, isPartial, wrapped } of rounds) {
      const lastKey = served.get(queue) ?? (isPartial ? turns.at(-1)?.key : undefined)
      if (lastKey !== undefined) this.lastKeys.set(queue, lastKey)
      const laps = served.has(queue) ? 0 : (this.emptyLaps.get(queue) ?? 0) + (wrapped ? 1 : 0)
      // The first lap may have begun in the middle, so it takes two to be sure of having seen every key.
      const goesOn = isPartial && laps < 2
      this.emptyLaps.set(queue, goesOn ? laps : 0)
      keysUnseen ||= goesOn
    }
    return keysUnseen
  }

  private routeAll(transaction: Transaction, workspace: Workspace, lanes: ReadonlyArray<ReadyLane>): Operation<Claim> {
    return Effect.gen(this, function*() {
      const turns = (yield* nextRounds(transaction, lanes, new Map(), SPARE_KEYS)).flatMap((round) => round.turns)
      const queries = turns.flatMap(({ key, lanes }) =>
        lanes.map(({ name }) => ({ lane: name, key, limit: ROUTED_AT_ONCE }))
      )
      const heads = (yield* transaction.heads(queries)) as ReadonlyArray<RunState>
      for (const head of heads) workspace.runs.load(head.id, head)
      for (const { id } of [...heads, ...lanes.flatMap(({ fresh }) => [...fresh.values()].flat())]) {
        route(workspace, id, this.claimant.routingOf)
      }
      return { runs: [], mayBeMore: true, reopensAt: Infinity, stalled: [] }
    })
  }
}

const readRates = (
  transaction: Transaction,
  workspace: Workspace,
  rounds: ReadonlyArray<Round>,
  limits: Limits
): Operation<void> => {
  const keys = new Map<string, KeyOf<"rate">>()
  for (const { queue, turns } of rounds) {
    const rate = limits.queues.get(queue)?.rateLimit
    for (const record of rate ? turns.map(({ key }) => rateKey(queue, key, rate)) : []) keys.set(record.id, record)
  }
  if (keys.size === 0) return Effect.void
  const wanted = { records: [...keys.values()] }
  return Effect.map(transaction.lock(wanted, false), (rows) => absorb(workspace, wanted, rows))
}
