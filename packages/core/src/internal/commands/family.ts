/** Keeps a repair of many runs from doing a child's work twice: once for the child, and once more through its parent. */
import * as Effect from "effect/Effect"
import { constFalse, constTrue } from "effect/Function"
import { InvalidRunStatus, NotFound } from "../../Errors.ts"
import type { Operation } from "../../Storage.ts"
import type { Filter } from "../../types/Runs.ts"
import { Engine } from "../engine/engine.ts"
import { readRuns } from "../engine/watcher.ts"
import { readJournal } from "../queries/history.ts"
import type { ListError } from "../queries/listing.ts"
import { pageOfRows } from "../queries/runList.ts"
import { successorsOf } from "../queries/successors.ts"
import { type CallEntry, type Entry, isOpening } from "../state/entry.ts"
import { OperationRecord, operationsOf } from "../state/operation.ts"
import { isLive, type RunState } from "../state/run.ts"
import { Loops, withoutFinishedTurns } from "../state/turns.ts"
import type { ReadError } from "../values/values.ts"
import { canContinue, type Standing, whatStands } from "./standing.ts"

/** Each run that a decision goes by is added, with its latest successor. */
type Premises = Map<string, string | undefined>

type Reading<A> = Effect.Effect<A, ReadError | ListError | NotFound | InvalidRunStatus>

const parentOf = (run: RunState): string | undefined => run.parentId ?? run.reportsTo?.parent

const targetsIn = (entries: ReadonlyArray<Entry | undefined>): Set<string> =>
  new Set(entries.flatMap((entry) => entry?.type === "call" && entry.kind !== "send" ? entry.targets ?? [] : []))

/**
 * The children that a parent has started again, by a retry of its task or of its own, or still may: a live one has not
 * gone on from its last. The child that failed its last attempt has had no retry.
 */
const retriedBy = (parent: RunState, entries: ReadonlyArray<Entry>): Set<string> => {
  const retriedUpTo = entries.findLast(({ type }) => type === "attempt")?.seq ?? 0
  const lastBegun = entries.findLast(isOpening)?.seq ?? 0
  const retried = operationsOf(entries.filter(({ seq }) => seq <= retriedUpTo)).filter(({ isForgotten }) => isForgotten)
  const likenessOf = ({ name, print }: CallEntry): string => `${name}\t${print}`
  const latest = new Map(entries.flatMap((entry) => entry.type === "call" ? [[likenessOf(entry), entry.seq]] : []))
  const others = operationsOf(entries).filter(({ record: { opening, ending, isAbandoned } }) => {
    if (opening?.type !== "call" || opening.kind !== "child") return false
    const endedAt = ending?.seq ?? (isAbandoned ? opening.seq : Infinity)
    return latest.get(likenessOf(opening))! > endedAt || (isLive(parent) && !isAbandoned && endedAt > lastBegun)
  })
  return targetsIn([...retried, ...others].map(({ record }) => record.opening))
}

/** A child's work: the first of its runs that is still stored, and the ids of that one and its repairs. */
interface Work {
  readonly first: RunState
  readonly ids: ReadonlyArray<string>
}

const isAmong = ({ ids }: Work, targets: ReadonlySet<string>): boolean => ids.some((id) => targets.has(id))

/** Where the parent's journal is gone, a child that it waited for alone may well have been started again. */
const wasWaitedFor = ({ first }: Work): boolean => first.awaited === true && first.batchId === undefined

/** What becomes of a parent's children. */
interface Fate {
  readonly premises: Premises
  isStartedAgain(work: Work): boolean
}

export class Family {
  private fates = new Map<string, Reading<Fate>>()
  private latest = new Map<string, string | undefined>()

  constructor(
    private readonly engine: Engine,
    readonly action: "replay" | "continue",
    private readonly filter: Filter
  ) {}

  /** Reads the successors of the next runs. Siblings come together, so it keeps what it knows of their parents alone. */
  turnTo(runs: ReadonlyArray<RunState>): Operation<void> {
    return Effect.map(successorsOf(this.engine, runs.map(({ id }) => id)), (found) => {
      const parents = new Set(runs.map(parentOf))
      this.fates = new Map([...this.fates].filter(([id]) => parents.has(id)))
      this.latest = new Map(runs.map(({ id }) => [id, found.get(id)?.at(-1)]))
    })
  }

  /** Another repair has come first. If that was not to this run, it was to a relative. */
  wasOvertakenAt(run: RunState): Operation<void> {
    this.latest.clear()
    return Effect.map(this.successorOf(run.id, new Map()), (id) => id === undefined ? this.fates.clear() : undefined)
  }

  /** A run that is itself a repair, and has succeeded, needs no other. */
  isDue(run: RunState, premises: Premises): Operation<boolean> {
    const fits = canContinue(run) || (this.action === "replay" && !isLive(run) && run.sourceId === undefined)
    return fits ? Effect.map(this.successorOf(run.id, premises), (id) => id === undefined) : Effect.succeed(false)
  }

  /** Whether its parent, or a run that takes its parent's place, has started it again or will. A repair has its source's. */
  isStartedAgain(run: RunState, premises: Premises): Reading<boolean> {
    const parentId = parentOf(run)
    return parentId === undefined ? Effect.succeed(false) : Effect.gen(this, function*() {
      const ids = [run.id]
      let first = run
      while (first.sourceId !== undefined && first.sourceId !== ids.at(-1)) {
        ids.push(first.sourceId)
        first = (yield* this.find(first.sourceId)) ?? first
      }
      return (yield* this.fateOf(parentId, premises)).isStartedAgain({ first, ids })
    })
  }

  /** What stands of a run. Where it would start a child again that has been repaired, it waits for that repair instead. */
  standingOf(run: RunState, premises: Premises): Reading<Standing> {
    return Effect.gen(this, function*() {
      const standing = yield* whatStands(this.engine, run, undefined)
      const keys = new Set(standing.kept.map(({ key }) => key))
      const redone = new Set(standing.entries.flatMap((entry) => entry.type === "redo" ? entry.key : []))
      const calls = new Map(standing.entries.flatMap((entry) => entry.type === "call" ? [[entry.key, entry]] : []))
      const adopted: Array<OperationRecord> = []
      for (const call of calls.values()) {
        if (call.kind !== "child" || call.seq >= standing.cut || keys.has(call.key) || redone.has(call.key)) continue
        const repair = yield* this.latestRepairOf(call.targets![0]!, premises)
        if (repair === undefined) continue
        const record = new OperationRecord(call.key)
        record.add({ ...call, targets: [repair] })
        adopted.push(record)
      }
      return { ...standing, kept: [...standing.kept, ...adopted] }
    })
  }

  private successorOf(id: string, premises: Premises): Operation<string | undefined> {
    const read = this.latest.has(id)
      ? Effect.succeed(this.latest.get(id))
      : Effect.map(successorsOf(this.engine, [id]), (found) => found.get(id)?.at(-1))
    return Effect.map(read, (latest) => premises.set(id, latest).get(id))
  }

  /** The last of a run's successors, and of theirs, unless that has failed too. */
  private latestRepairOf(id: string, premises: Premises): Operation<string | undefined> {
    return Effect.gen(this, function*() {
      let last = id
      for (let next: string | undefined = id; next !== undefined; next = yield* this.successorOf(last, premises)) {
        last = next
      }
      const run = last === id ? undefined : yield* this.find(last)
      return run && (run.status === "COMPLETED" || !run.outcome) ? last : undefined
    })
  }

  private find(id: string): Operation<RunState | undefined> {
    return Effect.map(readRuns(this.engine.reader, [id]), (runs) => runs.get(id))
  }

  private fateOf(parentId: string, premises: Premises): Reading<Fate> {
    let fate = this.fates.get(parentId)
    if (!fate) this.fates.set(parentId, fate = Effect.runSync(Effect.cached(this.workOutFate(parentId))))
    return Effect.tap(fate, (fate) => fate.premises.forEach((latest, id) => premises.set(id, latest)))
  }

  private workOutFate(id: string): Reading<Fate> {
    return Effect.gen(this, function*() {
      const parent = yield* this.find(id)
      const premises: Premises = new Map()
      if (!parent) return { premises, isStartedAgain: wasWaitedFor }
      const entries = withoutFinishedTurns(yield* readJournal(this.engine, id))
      const [retried, loops] = [retriedBy(parent, entries), new Loops(parent.loops)]
      const bySuccessor = yield* this.startedBySuccessorOf(parent, targetsIn(entries), premises)
      const isStartedAgain = (work: Work): boolean =>
        isAmong(work, retried) || (loops.isFinished(work.first.turn ?? "") && wasWaitedFor(work)) || bySuccessor(work)
      return { premises, isStartedAgain }
    })
  }

  /** Goes by the successor that a parent has, or else the one that it is about to get. `started` are its children. */
  private startedBySuccessorOf(
    parent: RunState,
    started: ReadonlySet<string>,
    premises: Premises
  ): Reading<Fate["isStartedAgain"]> {
    return Effect.gen(this, function*() {
      const allBut = (kept: ReadonlySet<string>) => (work: Work): boolean =>
        isAmong(work, started) && !isAmong(work, kept)
      const successorId = yield* this.successorOf(parent.id, premises)
      if (successorId !== undefined) {
        const successor = yield* this.find(successorId)
        const isContinued = successor && (successor.copiedAs ?? (successor.attempt === 0 && successor.journal > 0))
        if (!isContinued) return constTrue
        const isDropped = allBut(targetsIn(yield* readJournal(this.engine, successorId)))
        const later = yield* this.fateOf(successorId, premises)
        return (work) => isDropped(work) || later.isStartedAgain(work)
      }
      if (yield* this.isStartedAgain(parent, premises)) return constTrue
      if (!(yield* this.isDue(parent, premises)) || !(yield* this.matches(parent.id))) return constFalse
      if (this.action === "replay") return constTrue
      return yield* whatStands(this.engine, parent, undefined).pipe(
        Effect.map(({ kept }) => allBut(targetsIn(kept.map(({ opening }) => opening)))),
        Effect.catchTag("InvalidRunStatus", () => Effect.succeed(constFalse))
      )
    })
  }

  private matches(id: string): Effect.Effect<boolean, ListError> {
    const { filter } = this
    return filter.ids?.includes(id) === false
      ? Effect.succeed(false)
      : Effect.map(pageOfRows(this.engine, { ...filter, ids: [id] }, { limit: 1 }), ({ items }) => items.length > 0)
  }
}
