/**
 * How an executor picks its next runs: choose the queues and keys that have room, then take from their heads. Runs
 * that are blocked are never read, so the cost does not depend on the backlog.
 */
import * as Effect from "effect/Effect"
import type { Operation, Transaction } from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import { absorb } from "../commit/load.ts"
import type { Lane } from "../state/lane.ts"
import { GLOBAL_LIMIT, type KeyOf, type Kind, recordIn, recordKey, type RecordOf } from "../state/records.ts"
import { type RunState, UNROUTED } from "../state/run.ts"
import { route, type Routing, start, type Unclaimed, unclaimed } from "../transitions/start.ts"
import { freesSlot, nameOf, type Workspace } from "../transitions/workspace.ts"
import { BlockedQueues } from "./blockedQueues.ts"
import { KnownLanes, readyLanes } from "./lanes.ts"
import { Limits } from "./limits.ts"
import { rateKey } from "./rate.ts"
import { RoundRobin } from "./roundRobin.ts"
import { divide, fill, headsOf } from "./shares.ts"
import { nextRounds, type ReadyLane, type Round, type Turn } from "./turns.ts"

export interface Claimant {
  readonly id: string
  readonly now: () => number
  readonly serves: (lane: Lane) => boolean
  /** The task that this executor would run it with. */
  readonly routingOf: (run: RunState) => Routing
}

export interface Claim {
  readonly runs: ReadonlyArray<RunState>
  /** For each of the runs. */
  readonly before: ReadonlyArray<Unclaimed>
  /** Whether another claim might find more, with nothing else having changed. */
  readonly mayBeMore: boolean
  /** When to look again: a rate limit has room then, or a locked run may be free. */
  readonly reopensAt: number
  readonly stalled: ReadonlyArray<Pick<RunState, "queue" | "key">>
}

/** How many runs a claim may take. */
export interface Room {
  /** It is negative while runs that were claimed ahead are waiting. */
  readonly free: number
  readonly ahead: number
  readonly suspects: number
}

/** Keys that are at their limit are passed over, so a claim looks at this many more than it has room for. */
const SPARE_KEYS = 32
const LOCKED_RETRY = 50
const ROUTED_AT_ONCE = 1000

const NO_CLAIM: Claim = { runs: [], before: [], mayBeMore: false, reopensAt: Infinity, stalled: [] }

export class Claimer {
  /** Whether a limit applied to the last claim, and so probably will to the next. */
  wasLimited = false
  readonly roundRobin = new RoundRobin()
  private readonly lanes = new KnownLanes()
  private readonly blocked = new BlockedQueues()

  constructor(private readonly claimant: Claimant) {}

  /** Drops what earlier claims found, since someone else may have changed it. */
  forget(): void {
    this.lanes.forget()
    this.blocked.forget()
  }

  committed(workspace: Workspace): void {
    this.lanes.committed(workspace)
    this.blocked.takeIn(workspace)
  }

  claim(transaction: Transaction, workspace: Workspace, room: Room): Operation<Claim> {
    const onBlocked = this.blocked.begin(workspace)
    const wereKnown = this.lanes.areKnown
    return Effect.flatMap(this.lanes.read(transaction), (stored) => {
      const all = readyLanes(stored, workspace)
      const served = all.filter(this.claimant.serves)
      // A slot that this transaction frees may be one that another executor's run is waiting for.
      if (served.length < all.length && workspace.runs.changed.some(freesSlot)) workspace.hints.add("work")
      const ready = served.filter(({ queue }) => !this.blocked.has(queue))
      this.wasLimited &&= ready.length > 0
      if (ready.length === 0) return Effect.succeed(NO_CLAIM)
      const unrouted = ready.filter(({ queue }) => queue === UNROUTED)
      if (unrouted.length > 0) return this.routeAll(transaction, workspace, unrouted)
      return Effect.flatMap(readLimits(transaction, workspace, ready, room), (limits) => {
        const isLimited = this.wasLimited = limits.limited.length > 0
        // A limit counts a run from its claim, and a run that is warm cannot wait for a slot.
        if (!isLimited && ready.every(({ mode }) => mode === "start")) limits.room += room.ahead
        if (limits.room <= 0) return Effect.succeed({ ...NO_CLAIM, mayBeMore: true })
        const claimFor = (wanted: number): Operation<Claim> =>
          this.claimFrom(transaction, workspace, ready, limits, wanted, wereKnown, onBlocked)
        if (!isLimited) return claimFor(limits.room)
        // Under a limit the order shows, so no run may be overtaken while its hint is on the way.
        this.lanes.forget()
        if (wereKnown) return this.claim(transaction, workspace, room)
        return Effect.flatMap(this.countSlots(transaction, workspace, limits), () => claimFor(room.free))
      })
    })
  }

  private readonly claimFrom = Effect.fnUntraced(function*(
    this: Claimer,
    transaction: Transaction,
    workspace: Workspace,
    ready: ReadonlyArray<ReadyLane>,
    limits: Limits,
    room: number,
    wereKnown: boolean,
    onBlocked: (queue: string) => void
  ): Effect.fn.Return<Claim, StorageError> {
    const { claimant, roundRobin } = this
    const unpaused = ready.filter(({ queue }) => !limits.queues.get(queue)?.paused)
    yield* readRates(transaction, workspace, limits, "queue", unpaused.map(({ queue }) => ({ queue, key: "" })))
    const lanes = unpaused.filter((lane) => limits.roomForLane(lane) > 0)
    const rounds = roundRobin.inOrder(yield* nextRounds(transaction, lanes, roundRobin.cursorOf, room + SPARE_KEYS))
    yield* readRates(transaction, workspace, limits, "key", rounds.flatMap(({ turns }) => turns))

    const hasRoom = ({ key, lanes }: Turn): boolean => lanes.some((lane) => limits.roomFor(lane, key) > 0)
    const open = new Map(rounds.map((round) => [round, round.turns.filter(hasRoom)]))
    // A suspect may be waiting for the executor and not for a limit, and no news of its queue says when that ends.
    const unblocked = new Set([
      ...rounds.filter((round) => round.isPartial || open.get(round)!.length > 0),
      ...ready.filter(({ mode }) => mode === "suspect")
    ].map(({ queue }) => queue))
    for (const queue of limits.limitedAlone) if (!unblocked.has(queue)) onBlocked(queue)
    const shares = divide([...open.values()].filter((turns) => turns.length > 0), limits)
    const queries = headsOf(shares, limits)
    const heads = (queries.length > 0 ? yield* transaction.heads(queries) : []) as ReadonlyArray<RunState>
    const before: Array<Unclaimed> = []
    const { runs, exhausted, wasObstructed } = fill(workspace, shares, heads, limits, (run) => {
      before.push(unclaimed(run))
      const terms = { limited: limits.applies(run.queue), holdsSlot: limits.queues.get(run.queue)?.holdSlot }
      return start(workspace, run.id, claimant.id, claimant.routingOf(run), terms)
    })
    // Unless the room is what ran out, a lane may have.
    if (runs.length < room && ready.some(({ isStored }) => isStored)) this.lanes.forget()

    // A head that another transaction has locked is passed over, and no hint will say when it is free again.
    const found = new Set(heads.map(({ lane, key }) => `${lane}\t${key}`))
    const wasLocked = queries.some(({ lane, key }) => !found.has(`${lane}\t${key}`))
    const reopensAt = Math.min(limits.reopensAt, wasLocked ? workspace.now + LOCKED_RETRY : Infinity)
    const stalled = [...limits.stalled.values()]
    const isUntried = (turn: Turn): boolean => !exhausted.has(turn)
    const isBlocked = (round: Round): boolean => !open.get(round)!.some(isUntried)
    if (wasLocked && runs.length === 0) {
      roundRobin.moveOn(rounds, shares.map(({ turn }) => turn), isBlocked)
      // A lane that was only remembered may be empty, and not locked.
      return { runs, before, mayBeMore: wasObstructed || wereKnown, reopensAt, stalled }
    }
    const hasUnseenKeys = roundRobin.moveOn(rounds, runs, isBlocked)
    const hasUntried = runs.length > 0 && [...open.values()].flat().some((turn) => isUntried(turn) && hasRoom(turn))
    // With the executor full, whether a limit has room cannot be told, so the next claim has to look.
    const mayBeMore = runs.length === room || wasObstructed || hasUnseenKeys || hasUntried
    return { runs, before, mayBeMore, reopensAt, stalled }
  })

  /** Limited queues are claimed from by one transaction at a time, which is what makes their limits exact. */
  private countSlots(transaction: Transaction, workspace: Workspace, limits: Limits): Operation<void> {
    const alone = transaction.exclude(limits.limited.map(nameOf).sort())
    return Effect.map(Effect.flatMap(alone, () => transaction.slots()), (slots) => {
      limits.count(slots)
      // Starts count toward rate limits from when they happen, and the wait for the lock may have been long.
      workspace.now = this.claimant.now()
    })
  }

  private readonly routeAll = Effect.fnUntraced(function*(
    this: Claimer,
    transaction: Transaction,
    workspace: Workspace,
    lanes: ReadonlyArray<ReadyLane>
  ): Effect.fn.Return<Claim, StorageError> {
    this.lanes.forget()
    const turns = (yield* nextRounds(transaction, lanes, () => undefined, SPARE_KEYS)).flatMap((round) => round.turns)
    const queries = turns.flatMap(({ key, lanes }) =>
      lanes.map(({ name }) => ({ lane: name, key, limit: ROUTED_AT_ONCE }))
    )
    const heads = (yield* transaction.heads(queries)) as ReadonlyArray<RunState>
    for (const head of heads) workspace.runs.load(head.id, head)
    for (const { id } of [...heads, ...lanes.flatMap(({ fresh }) => [...fresh.values()].flat())]) {
      route(workspace, id, this.claimant.routingOf)
    }
    return { ...NO_CLAIM, mayBeMore: true }
  })
}

const readLimits = (
  transaction: Transaction,
  workspace: Workspace,
  lanes: ReadonlyArray<ReadyLane>,
  room: Room
): Operation<Limits> => {
  const keys = [...new Set(lanes.map(({ queue }) => queue))].map((queue) => recordKey("queue", queue))
  return Effect.map(transaction.get({ records: [GLOBAL_LIMIT, ...keys] }), ({ records }) => {
    const current = <K extends Kind>(key: KeyOf<K>): RecordOf<K> | undefined =>
      workspace.records.has(nameOf(key)) ? workspace.record(key) : recordIn(records, key)
    const queues = new Map(keys.flatMap((key) => current(key) ?? []).map((queue) => [queue.name, queue]))
    return new Limits(workspace, queues, current(GLOBAL_LIMIT), room.free, room.suspects)
  })
}

/** Locks the windows of the rate limits of one kind that these turns count toward. */
const readRates = (
  transaction: Transaction,
  workspace: Workspace,
  limits: Limits,
  per: "queue" | "key",
  turns: ReadonlyArray<Pick<Turn, "queue" | "key">>
): Operation<void> => {
  const keys = new Map<string, KeyOf<"rate">>()
  for (const { queue, key } of turns) {
    const rate = limits.queues.get(queue)?.rateLimit
    const record = rate?.per === per && rateKey(queue, key, rate)
    if (record) keys.set(record.id, record)
  }
  if (keys.size === 0) return Effect.void
  const wanted = { records: [...keys.values()] }
  return Effect.map(transaction.lock(wanted, false), (rows) => absorb(workspace, wanted, rows))
}
