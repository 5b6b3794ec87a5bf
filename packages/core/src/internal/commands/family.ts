/** Keeps a repair of many runs from doing a child's work twice: once for the child, and once more through its parent. */
import * as Effect from "effect/Effect"
import { InvalidRunStatus, NotFound } from "../../Errors.ts"
import type { Operation } from "../../Storage.ts"
import type { Filter } from "../../types/Runs.ts"
import { Engine } from "../engine/engine.ts"
import { readRuns } from "../engine/watcher.ts"
import { readJournal } from "../queries/history.ts"
import type { ListError } from "../queries/listing.ts"
import { pageOfRows } from "../queries/runList.ts"
import { successorsOf } from "../queries/successors.ts"
import { type Entry, isOpening } from "../state/entry.ts"
import { OperationRecord, operationsOf } from "../state/operation.ts"
import { isLive, type RunState } from "../state/run.ts"
import { withoutFinishedTurns } from "../state/turns.ts"
import type { ReadError } from "../values/values.ts"
import { canContinue, type Standing, whatStands } from "./standing.ts"

/** Each run that a decision goes by is added, with its latest successor. */
type Premises = Map<string, string | undefined>

type Reading<A> = Effect.Effect<A, ReadError | ListError | NotFound | InvalidRunStatus>

const targetsIn = (entries: ReadonlyArray<Entry | undefined>): Set<string> =>
  new Set(entries.flatMap((entry) => entry?.type === "call" && entry.kind !== "send" ? entry.targets ?? [] : []))

/**
 * The children that a parent's own retry has started again, or still may: a live one has not gone on from its last. The
 * child that failed its last attempt has had no retry.
 */
const retriedBy = (parent: RunState, entries: ReadonlyArray<Entry>): Set<string> => {
  const retriedUpTo = entries.findLast(({ type }) => type === "attempt")?.seq ?? 0
  const lastBegun = entries.findLast(isOpening)?.seq ?? 0
  const retried = operationsOf(entries.filter(({ seq }) => seq <= retriedUpTo)).filter(({ isForgotten }) => isForgotten)
  const undecided = (isLive(parent) ? operationsOf(entries) : []).filter((
    { record: { opening, ending, isAbandoned } }
  ) => opening?.type === "call" && opening.kind === "child" && !isAbandoned && (ending?.seq ?? Infinity) > lastBegun)
  return targetsIn([...retried, ...undecided].map(({ record }) => record.opening))
}

/** What becomes of a parent's children. */
interface Fate {
  readonly premises: Premises
  isStartedAgain(childId: string): boolean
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
      const parents = new Set(runs.map(({ parentId }) => parentId))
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

  /** Whether its parent, or a run that takes its parent's place, has started it again or will. */
  isStartedAgain({ id, parentId }: RunState, premises: Premises): Reading<boolean> {
    if (parentId === undefined) return Effect.succeed(false)
    let fate = this.fates.get(parentId)
    if (!fate) this.fates.set(parentId, fate = Effect.runSync(Effect.cached(this.fateOf(parentId))))
    return Effect.map(fate, (fate) => {
      for (const [run, latest] of fate.premises) premises.set(run, latest)
      return fate.isStartedAgain(id)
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
      const run = last === id ? undefined : (yield* readRuns(this.engine.reader, [last])).get(last)
      return run && (run.status === "COMPLETED" || !run.outcome) ? last : undefined
    })
  }

  private fateOf(id: string): Reading<Fate> {
    return Effect.gen(this, function*() {
      const { engine } = this
      const parent = (yield* readRuns(engine.reader, [id])).get(id)
      const premises: Premises = new Map()
      if (!parent) return { premises, isStartedAgain: () => false }
      const entries = withoutFinishedTurns(yield* readJournal(engine, id))
      const started = targetsIn(entries)
      const all = { premises, isStartedAgain: () => true }
      const allBut = (kept: ReadonlyArray<Entry | undefined>): Fate => {
        const keptIds = targetsIn(kept)
        return { premises, isStartedAgain: (child) => started.has(child) && !keptIds.has(child) }
      }
      const successorId = yield* this.successorOf(id, premises)
      if (successorId !== undefined) {
        const successor = (yield* readRuns(engine.reader, [successorId])).get(successorId)
        const isContinued = successor && (successor.copiedAs ?? (successor.attempt === 0 && successor.journal > 0))
        return isContinued ? allBut(yield* readJournal(engine, successor.id)) : all
      }
      if (yield* this.isStartedAgain(parent, premises)) return all
      if ((yield* this.isDue(parent, premises)) && (yield* this.matches(id))) {
        if (this.action === "replay") return all
        const standing = yield* Effect.option(whatStands(engine, parent, undefined))
        if (standing._tag === "Some") return allBut(standing.value.kept.map(({ opening }) => opening))
      }
      const retried = retriedBy(parent, entries)
      return { premises, isStartedAgain: (child) => retried.has(child) }
    })
  }

  private matches(id: string): Effect.Effect<boolean, ListError> {
    const { filter } = this
    return filter.ids?.includes(id) === false
      ? Effect.succeed(false)
      : Effect.map(pageOfRows(this.engine, { ...filter, ids: [id] }, { limit: 1 }), ({ items }) => items.length > 0)
  }
}
