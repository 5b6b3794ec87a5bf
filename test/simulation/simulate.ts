/** Plays a scenario from start to end, and checks what can be checked only there. */
import { Effect } from "effect"
import { RunScheduler } from "../../packages/core/src/internal/runtime/scheduler.ts"
import { Cluster, type Node } from "./cluster.ts"
import { Database } from "./database.ts"
import { generate } from "./generate.ts"
import { Ledger } from "./ledger.ts"
import type { Stage } from "./program.ts"
import { type Scenario, withoutFaults } from "./scenario.ts"
import { User } from "./user.ts"
import { Witness } from "./witness.ts"
import { type Violation, World } from "./world.ts"

export interface Report {
  readonly violation: Violation | undefined
  readonly counts: ReadonlyMap<string, number>
  /** All that happened, in order. */
  readonly trace: () => Array<string>
}

/** Longer than any program takes, with every fault. */
const TIME_LIMIT = 1_800_000

/** How long runs may stay in memory after they have ended: the longest `warmFor`, and a second for a lost hint. */
const COOLING = 32_000

const ID = /\b(run|tok|bat|exe)_[0-9a-z]{24}/g

/** Ids hold a counter and random text that belong to the process, so each is shown as a number, by first mention. */
const withShortIds = (lines: ReadonlyArray<string>): Array<string> => {
  const names = new Map<string, string>()
  const totals = new Map<string, number>()
  return lines.map((line) =>
    line.replace(ID, (id, kind: string) => {
      if (!names.has(id)) names.set(id, kind + totals.set(kind, (totals.get(kind) ?? 0) + 1).get(kind)!)
      return names.get(id)!
    })
  )
}

const checkRows = (world: World, { runs, waitpoints }: Ledger): void => {
  for (const id of waitpoints) world.violate("no waitpoint is left", id)
  for (const { row, undoable, undone } of runs.values()) {
    if (row.holder !== undefined || row.lane !== undefined) world.violate("no slot is left", `${row.id} has one`)
    // A run is CRASHED because running its code kills executors, so it gets no more of them for its undos.
    if (row.status === "CRASHED") continue
    const expected = row.status === "COMPLETED" ? [] : undoable.toReversed()
    if (expected.join() !== [...undone].join()) {
      const detail = `${row.id} is ${row.status}, did [${undoable.join()}] and undid [${[...undone].join()}]`
      world.violate("a run that fails undoes its steps, the last first", detail)
    }
  }
}

/** A run's fibers have a scheduler of their own. Once a Layer is closed, no fiber at all may be left. */
const checkFibers = (world: World, { process, isStopped }: Node<never>): void => {
  const left = [...process.fibers].filter((fiber) =>
    fiber.unsafePoll() === null && (isStopped || fiber.currentScheduler instanceof RunScheduler)
  )
  if (process.isDead || left.length === 0) return
  world.violate(
    "no fiber is left",
    `${process.name} has ${left.length} ${isStopped ? "after its shutdown" : "of runs"}`
  )
}

/** Gives the world as it ended, and the outcome of every run. */
const play = (seed: number, scenario: Scenario): { world: World; outcomes: Array<string> } => {
  const world = new World(seed, scenario)
  const ledger = new Ledger(
    world,
    (process) => [...cluster.all].find(([node]) => node.process === process)?.[1].concurrency ?? Infinity
  )
  const database = new Database(world, (changes, by) => ledger.committed(changes, by))
  const stage: Stage = {
    witness: new Witness(world, ledger),
    plans: new Map(),
    payloads: new Map(),
    asked: new Set(),
    askClient: (after, effect) => user.do(after, Effect.ignore(effect))
  }
  const cluster: Cluster = new Cluster(database, stage)
  const user: User = new User(database, stage)
  const nodes = () => [...cluster.all.keys(), user.node].filter(({ process }) => !process.isDead) as Array<Node<never>>

  if (!world.run(TIME_LIMIT, () => user.pending + cluster.pending === 0 && ledger.live.length === 0)) {
    const stuck = ledger.live.map(({ id, status }) => `${id} is ${status}`).join(", ")
    world.violate(
      stuck ? "every run ends" : "the client is served",
      stuck || "it still waits, though all runs have ended"
    )
  }
  const unheard = () => [...ledger.runs.values()].filter((run) => run.endedBadly && !run.isHeard)
  if (scenario.alerts && !world.run(TIME_LIMIT, () => unheard().length + cluster.pending === 0)) {
    world.violate("every bad ending is heard", unheard().map(({ row }) => `${row.id} is ${row.status}`).join(", "))
  }
  cluster.disarm()
  user.checkMailboxes()
  checkRows(world, ledger)
  const hasRunFibers = ({ process }: Node<never>) =>
    [...process.fibers].some((fiber) => fiber.currentScheduler instanceof RunScheduler && fiber.unsafePoll() === null)
  world.run(COOLING, () => !nodes().some(hasRunFibers))
  for (const node of nodes()) checkFibers(world, node)

  world.run(TIME_LIMIT, () => user.pending === 0)
  for (const node of nodes()) node.stop()
  if (!world.run(TIME_LIMIT, () => nodes().every((node) => node.isStopped))) world.violate("a shutdown ends", "")
  for (const node of nodes()) checkFibers(world, node)

  const outcomes = [...ledger.runs.values()].map(({ row, undone }) =>
    `${/"plan":"(\w+)"/.exec(
      row.payload
    )![1]!} is ${row.status} after ${row.attempt} attempts and ${undone.size} undos: ` +
    row.outcome?.value.replace(ID, "$1").replace(/"stack":".*?[^\\]"/g, "")
  )
  return { world, outcomes: [...outcomes, ...user.results].sort() }
}

/** Runs a seed. The same seed and scenario always give the same report. */
export const simulate = (seed: number, scenario: Scenario = generate(seed)): Report => {
  const { world, outcomes } = play(seed, scenario)
  let shown = world
  // Five deaths in a row end a run as CRASHED, which is the one way in which faults may change a result.
  if (!world.violation && !scenario.hasTiming && !world.counts.has("CRASHED")) {
    const calm = play(seed, withoutFaults(scenario))
    const index = [...outcomes, ""].findIndex((outcome, index) => outcome !== (calm.outcomes[index] ?? ""))
    world.count("comparison")
    if (calm.world.violation) shown = calm.world
    else if (index >= 0) {
      world.violate("faults change no result", `${outcomes[index]}, and not: ${calm.outcomes[index]}`)
    }
  }
  const trace = () => withShortIds(shown.trace)
  const { violation } = shown
  return {
    violation: violation && { ...violation, detail: withShortIds([...shown.trace, violation.detail]).at(-1)! },
    counts: world.counts,
    trace
  }
}
