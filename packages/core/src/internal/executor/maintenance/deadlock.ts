/**
 * Finds waits that can never end. They arise only where parked runs keep their slots: such a run waits, perhaps by
 * way of others, for a run that needs one of those slots.
 */
import * as Effect from "effect/Effect"
import { Deadlock } from "../../../Errors.ts"
import type { Operation } from "../../../Storage.ts"
import type { Claim } from "../../claim/claimer.ts"
import { concurrencyOf } from "../../claim/limits.ts"
import type { Engine } from "../../engine/engine.ts"
import { readRuns } from "../../engine/watcher.ts"
import type { Waitpoint } from "../../state/entry.ts"
import { engineFailure } from "../../state/outcome.ts"
import { recordKey } from "../../state/records.ts"
import { PARKED, type RunState } from "../../state/run.ts"
import { Transition } from "../../transitions/transition.ts"
import { failWait } from "../../transitions/waitpoints.ts"
import { Alarm } from "../../util/background.ts"
import { show } from "../../util/refusal.ts"

type QueueSlot = Claim["stalled"][number]

/** A run is stuck if every one of its alternatives has a stuck run in it. */
interface Node {
  readonly run: RunState
  /** A parked run's waits, by key. A queued run has each holder of its slots as an alternative. `undefined` if it can move. */
  readonly alternatives: ReadonlyMap<string, ReadonlyArray<string>> | undefined
}

const holdersOf = (engine: Engine, { queue, key }: QueueSlot): Operation<Array<string> | undefined> =>
  Effect.gen(function*() {
    const limit = concurrencyOf(yield* engine.record(recordKey("queue", queue)))
    const parked = yield* engine.reader.findRuns({ holder: PARKED, order: "ascending", limit: 2 ** 31 - 1 })
    const holders = parked.filter((run) => run.queue === queue && run.key === key).map(({ id }) => id)
    return limit !== undefined && limit > 0 && holders.length >= limit ? holders : undefined
  })

const waitsOf = (waitpoints: ReadonlyArray<Waitpoint>): Node["alternatives"] => {
  if (waitpoints.length === 0 || waitpoints.some(({ target }) => !target?.startsWith("run"))) return undefined
  const waits = new Map<string, Array<string>>()
  for (const { key, target } of waitpoints) if (!waits.get(key)?.push(target!)) waits.set(key, [target!])
  return waits
}

const explore = (engine: Engine, start: ReadonlyArray<string>): Operation<Map<string, Node>> =>
  Effect.gen(function*() {
    const nodes = new Map<string, Node>()
    const slots = new Map<string, Array<string> | undefined>()
    for (let next = new Set(start); next.size > 0;) {
      const runs = [...(yield* readRuns(engine.reader, next)).values()]
      const waitpoints = (yield* engine.reader.findWaitpoints({ runIds: [...next] })) as ReadonlyArray<Waitpoint>
      for (const run of runs) {
        let alternatives: Node["alternatives"]
        const awaitsMessage = run.mailboxes?.some(({ waiting }) => waiting.length > 0)
        if (run.status === "WAITING" && !awaitsMessage) {
          alternatives = waitsOf(waitpoints.filter(({ runId }) => runId === run.id))
        } else if (run.status === "QUEUED" && run.holder === undefined && run.dueAt === undefined) {
          const slot = `${run.queue}\t${run.key}`
          if (!slots.has(slot)) slots.set(slot, yield* holdersOf(engine, run))
          const holders = slots.get(slot)
          alternatives = holders && new Map(holders.map((id) => [id, [id]]))
        }
        nodes.set(run.id, { run, alternatives })
      }
      const named = runs.flatMap(({ id }) => [...nodes.get(id)!.alternatives?.values() ?? []].flat())
      next = new Set(named.filter((id) => !nodes.has(id) && !next.has(id)))
    }
    return nodes
  })

/** Starts from all being stuck, and frees those that something unstuck can free, until none is left to free. */
const stuckAmong = (nodes: ReadonlyMap<string, Node>): Set<string> => {
  const stuck = new Set(nodes.keys())
  for (let size = Infinity; stuck.size < size;) {
    size = stuck.size
    for (const id of stuck) {
      const { alternatives } = nodes.get(id)!
      if (!alternatives || [...alternatives.values()].some((ids) => !ids.some((other) => stuck.has(other)))) {
        stuck.delete(id)
      }
    }
  }
  return stuck
}

/** Follows stuck runs from `id` until one comes round again. */
const cycleFrom = (nodes: ReadonlyMap<string, Node>, stuck: ReadonlySet<string>, id: string): Array<Node> => {
  const path: Array<string> = []
  let at = id
  for (; !path.includes(at); at = [...nodes.get(at)!.alternatives!.values()][0]!.find((other) => stuck.has(other))!) {
    path.push(at)
  }
  return path.slice(path.indexOf(at)).map((member) => nodes.get(member)!)
}

/** The graph was read without locks, so the wait is failed only if none of its runs has changed since. */
const breakCycle = (cycle: ReadonlyArray<Node>, evidence: ReadonlyArray<RunState>): Transition<void> => {
  const first = Math.max(0, cycle.findIndex(({ run }) => run.holder === PARKED))
  const chain = [...cycle.slice(first), ...cycle.slice(0, first)]
  const victim = chain[0]!
  const links = chain.map(({ run }) =>
    `${run.id} (${run.task}) ${
      run.status === "WAITING" ? "waits for" : `needs a slot of queue ${show(run.queue)}, held by`
    }`
  )
  const message = `Deadlock: ${links.join(" ")} ${victim.run.id}. Raise the limit, use another queue, or drop holdSlot.`
  const outcome = engineFailure(new Deadlock({ chain: chain.map(({ run }) => run.id), message }))
  return new Transition({ runs: evidence.map(({ id }) => id), waitpointsOf: [victim.run.id] }, (workspace) => {
    if (evidence.some(({ id, revision }) => workspace.runs.get(id)?.revision !== revision)) return
    failWait(workspace, workspace.runs.edit(victim.run.id), [...victim.alternatives!.keys()][0]!, outcome)
  })
}

/** While slots stay in the hands of parked runs, they are looked at no more often than this. */
const RECHECK = 1000

export class DeadlockDetector {
  private readonly slots = new Map<string, QueueSlot>()
  private readonly alarm: Alarm
  private checkedAt = -Infinity

  constructor(private readonly engine: Engine) {
    this.alarm = new Alarm(engine.clock)
  }

  /** A claim found that parked runs hold all of these slots. */
  readonly suspect = (slots: ReadonlyArray<QueueSlot>): void => {
    for (const slot of slots) this.slots.set(`${slot.queue}\t${slot.key}`, slot)
    this.alarm.set(0)
  }

  /** A run has changed in another process, where the last link of a chain may have been made. */
  readonly recheck = (): void => {
    if (this.slots.size > 0) this.alarm.set(this.checkedAt + RECHECK)
  }

  readonly round: Operation<void> = Effect.gen(this, function*() {
    yield* this.alarm.wait
    this.checkedAt = this.engine.now()
    for (const [name, slot] of [...this.slots]) {
      const holders = yield* holdersOf(this.engine, slot)
      if (!holders && this.slots.get(name) === slot) this.slots.delete(name)
      const nodes = yield* explore(this.engine, holders ?? [])
      const stuck = stuckAmong(nodes)
      const start = holders?.find((id) => stuck.has(id))
      if (start === undefined) continue
      yield* this.engine.commit(breakCycle(cycleFrom(nodes, stuck, start), [...stuck].map((id) => nodes.get(id)!.run)))
    }
  })
}
