/** Follows every commit, and checks the rules that can be seen in the rows. */
import type { Storage } from "perdure"
import { Chunks } from "./chunks.ts"
import { Messages } from "./messages.ts"
import { EPOCH, type Process, type World } from "./world.ts"

/** The fields of the stored format that the checks read. */
export interface RunRow extends Storage.RunRow {
  readonly payload: string
  readonly attempt: number
  readonly epoch: number
  readonly attemptStartedAt?: number
  readonly cleanup?: true
  readonly idempotencyKey?: string
  readonly singleton?: { readonly key: string }
  readonly outcome?: { readonly type: string; readonly value: string }
}

interface EntryRow extends Storage.EntryRow {
  readonly key?: string
  readonly kind?: string
  readonly outcome?: { readonly type: string; readonly value: string }
  readonly undoable?: true
  readonly undoes?: string
  readonly targets?: ReadonlyArray<string>
  readonly turn?: number
}

/** What is on record of a step or an undo, over all its tries. */
interface StepRecord {
  failures: number
  /** The stored value. */
  success?: string
  /** The value of the last try that each process began. */
  readonly tries: Map<Process, string>
}

export class RunRecord {
  /** The process that claimed it, for as long as it is held. */
  holder: Process | undefined
  /** How often it has been taken from an executor by another's commit or by the end of a lease. */
  recoveries = 0
  /** By the key of the entry, unless it has been forgotten. */
  readonly tries = new Set<string>()
  /** The keys of the steps with an undo that have succeeded, and of those whose undo has been tried. */
  undoable: Array<string> = []
  readonly undone = new Set<string>()
  /** The runs that each call named, and those whose call has been forgotten. */
  readonly targets = new Map<string, ReadonlyArray<string>>()
  readonly forgotten = new Set<string>()
  readonly detours = new Set<string>()
  hasDetours = false
  /** By `seq`, the loop of each entry that begins a turn and has not been spent. */
  readonly turns = new Map<number, string>()
  length = 0
  /** How often a handler has been told of it, and whether one has seen that through. */
  alerts = 0
  isHeard = false

  constructor(public row: RunRow) {}

  get endedBadly(): boolean {
    return this.row.outcome !== undefined && !["COMPLETED", "CANCELED"].includes(this.row.status)
  }
}

const PARKED = "parked"

/** The turn that is going on, and the ten before it. */
const KEPT_TURNS = 11

const isHeld = ({ holder }: RunRow): boolean => holder !== undefined && holder !== PARKED

export class Ledger {
  readonly runs = new Map<string, RunRecord>()
  readonly waitpoints = new Set<string>()
  /** By the id of a token. */
  readonly onAwaited = new Map<string, () => void>()
  onParked: (runId: string, by: Process) => void = () => {}
  onCreated: (row: RunRow) => void = () => {}
  readonly messages: Messages
  readonly chunks: Chunks
  /** By `Step.key`. */
  private readonly steps = new Map<string, StepRecord>()
  private readonly starts = new Map<string, Array<number>>()
  private readonly bodies = new Set<{ runId: string; epoch: number; process: Process }>()
  private readonly byCaller = new Map<string, RunRecord>()

  constructor(private readonly world: World, private readonly concurrencyOf: (process: Process) => number) {
    this.chunks = new Chunks(world)
    this.messages = new Messages(
      world,
      (id) => [...this.runs.values()].some(({ forgotten, detours }) => forgotten.has(id) || detours.has(id))
    )
  }

  /** The runs that have yet to end or to clean up. */
  get live(): Array<RunRow> {
    return [...this.runs.values()].map(({ row }) => row).filter((row) => !row.outcome || row.cleanup)
  }

  step(key: string): StepRecord {
    if (!this.steps.has(key)) this.steps.set(key, { failures: 0, tries: new Map() })
    return this.steps.get(key)!
  }

  /** An executor may claim ahead of its slots, but may not run ahead of them. Gives what to call when the body ends. */
  bodyBegan(runId: string, process: Process): () => void {
    const body = { runId, epoch: this.runs.get(runId)!.row.epoch, process }
    if (this.runs.get(runId)!.holder === process) this.bodies.add(body)
    const running = [...this.bodies].filter((other) => {
      const { row, holder } = this.runs.get(other.runId)!
      return other.process === process && holder === process && row.epoch === other.epoch
    })
    if (running.length > this.concurrencyOf(process)) {
      this.world.violate("no limit is exceeded", `${process.name} runs ${running.length} bodies`)
    }
    return () => this.bodies.delete(body)
  }

  committed(changes: Storage.Changes, by: Process): void {
    const { world } = this
    const entries = changes.entries as ReadonlyArray<EntryRow>
    const rows = [...changes.runs.inserted, ...changes.runs.updated] as Array<RunRow>
    if (rows.length > 0) {
      const told = [
        ...rows.map(({ id, status, cleanup, holder }) =>
          `${id} ${status}${cleanup ? " cleaning" : ""}${holder ? ` (${holder})` : ""}`
        ),
        ...entries.map(({ runId, seq, type, kind, key, outcome }) =>
          [`${runId}#${seq}`, type, kind, key, outcome?.type].filter(Boolean).join(" ")
        )
      ]
      world.note(by.name, `commits ${told.join(", ")}`)
    }
    for (const { id, target = "" } of changes.waitpoints.inserted) {
      this.waitpoints.add(id)
      this.onAwaited.get(target)?.()
    }
    for (const id of changes.waitpoints.deleted) this.waitpoints.delete(id)
    for (const row of changes.runs.inserted) this.created(row as RunRow)
    this.messages.committed(changes)
    this.chunks.committed(changes)
    for (const { runId, seq } of changes.spentEntries ?? []) {
      if (this.runs.get(runId)!.turns.delete(seq)) world.count("spent turn")
    }
    for (const entry of entries) this.appended(entry, by)
    const endsLease = changes.records.deleted.some(({ kind }) => kind === "executor")
    const canceled = rows.filter(({ id, status }) => status === "CANCELED" && !this.runs.get(id)!.row.outcome)
    for (const row of rows) this.changed(row, by, endsLease)
    if (rows.some(isHeld)) this.checkConcurrency(by)
    for (const { id } of canceled) this.checkChildren(id)
    for (const row of changes.runs.inserted) this.checkSingleton(row as RunRow)
  }

  private created(row: RunRow): void {
    const run = new RunRecord({ ...row, attempt: 0, holder: undefined })
    this.runs.set(row.id, run)
    const caller = /"caller":"([^"]*)"/.exec(row.payload)![1]!
    const earlier = this.byCaller.get(caller)?.row
    const parent = this.runs.get(row.parentId!)
    // A retry triggers again the child whose failure ended the attempt, and a detour whose payload has changed.
    const isRedone = ({ id, payload }: RunRow) =>
      parent?.forgotten.has(id) || (parent?.detours.has(id) && payload !== row.payload)
    if (earlier && !isRedone(earlier)) {
      this.world.violate("a trigger makes one run", `${caller} made ${earlier.id} and ${row.id}`)
    }
    this.byCaller.set(caller, run)
    this.onCreated(row)
  }

  private appended(entry: EntryRow, by: Process): void {
    const { world } = this
    const { runId, seq, type, key = "", outcome, undoable, undoes, targets, turn } = entry
    const run = this.runs.get(runId)!
    if (seq !== ++run.length) world.violate("a journal has no gaps", `${runId} has entry ${seq} in place ${run.length}`)
    if (["step", "call", "slept", "attempt"].includes(type) && run.holder !== by) {
      world.violate("only its holder writes for a run", `${by.name} wrote entry ${seq} of ${runId}`)
    }
    if (targets) run.targets.set(key, targets)
    if (type === "forget") {
      run.tries.delete(key)
      for (const id of run.targets.get(key) ?? []) run.forgotten.add(id)
    }
    if (type === "detour") { for (const id of run.targets.get(key) ?? []) run.detours.add(id) }
    run.hasDetours ||= type === "detour"
    if (type !== "step") return
    if (turn !== undefined) this.turned(run, seq, key.slice(0, key.lastIndexOf(`~${turn}~`) + 1))
    if (run.tries.has(key)) world.violate("a step is recorded once", `${key} of ${runId}`)
    run.tries.add(key)
    const [kind, occurrence, , name] = key.split(":")
    const step = this.step(`${runId}:${kind}:${occurrence}:${name}`)
    if (outcome!.type === "success") step.success = outcome!.value
    else step.failures++
    if (step.tries.has(by)) this.chunks.recorded(step.tries.get(by)!)
    if (undoable) run.undoable.push(key)
    if (undoes) run.undone.add(undoes)
  }

  /** A turn begins. The keys of its loop's steps begin with `loop`, and those so far are never undone. */
  private turned(run: RunRecord, seq: number, loop: string): void {
    run.undoable = run.undoable.filter((key) => !key.startsWith(loop))
    run.turns.set(seq, loop)
    const kept = [...run.turns.values()].filter((other) => other === loop).length
    if (kept > KEPT_TURNS) this.world.violate("old turns leave the journal", `${run.row.id} has ${kept} of one loop`)
  }

  private changed(row: RunRow, by: Process, endsLease: boolean): void {
    const { world } = this
    const run = this.runs.get(row.id)!
    const before = run.row
    run.row = row
    if (before.outcome && (row.status !== before.status || row.outcome?.value !== before.outcome.value)) {
      world.violate("a final status is kept", `${row.id} went from ${before.status} to ${row.status}`)
    }
    if (run.holder && endsLease && (row.holder !== before.holder || run.holder === by)) {
      run.recoveries++
      world.count("recovery")
    }
    if (row.holder !== before.holder) run.holder = isHeld(row) ? by : undefined
    if (row.status === "WAITING" && isHeld(before)) this.onParked(row.id, by)
    if (row.attempt > before.attempt) this.checkRate(row)
    if (row.outcome && !before.outcome) this.ended(run)
  }

  private ended({ row, recoveries }: RunRecord): void {
    const { world } = this
    world.count(row.status)
    if (
      row.status === "SYSTEM_FAILURE" || row.outcome!.type === "defect" || (row.status === "CRASHED" && recoveries < 5)
    ) {
      world.violate("a run ends for a reason of its own", `${row.id} is ${row.status}: ${row.outcome!.value}`)
    }
  }

  /** A child that is shared through its key may go on for another run. */
  private checkChildren(parentId: string): void {
    for (const { row } of this.runs.values()) {
      if (row.parentId !== parentId || row.outcome || row.idempotencyKey !== undefined || row.singleton) continue
      this.world.violate("a cancel ends its run's children", `${row.id} outlives ${parentId}`)
    }
  }

  private checkSingleton({ singleton }: RunRow): void {
    if (!singleton) return
    const all = [...this.runs.values()].map(({ row }) => row).filter((row) => row.singleton?.key === singleton.key)
    const live = all.filter(({ outcome }) => !outcome).map(({ id }) => id)
    this.world.count(all.length > 1 ? "singleton again" : "singleton")
    if (live.length > 1) this.world.violate("a singleton key has one live run", `${singleton.key} has ${live.join()}`)
  }

  private checkRate({ queue, attemptStartedAt }: RunRow): void {
    const rate = this.specOf(queue).rateLimit
    if (!rate || attemptStartedAt === undefined) return
    const starts = [...this.starts.get(queue) ?? [], attemptStartedAt - EPOCH].sort((a, b) => a - b)
    this.starts.set(queue, starts)
    if (starts.some((at, index) => (starts[index + rate.limit] ?? Infinity) - at < rate.period)) {
      this.world.violate("no limit is exceeded", `${queue} started attempts at ${starts.join(", ")}`)
    }
  }

  private checkConcurrency(by: Process): void {
    const { globalLimit = Infinity, overlapFrom } = this.world.scenario
    const used = new Map<string, number>()
    const use = (what: string, limit = Infinity): void => {
      used.set(what, (used.get(what) ?? 0) + 1)
      if (used.get(what)! > limit) this.world.violate("no limit is exceeded", `${what} has more than ${limit} runs`)
    }
    for (const { row, holder } of this.runs.values()) {
      if (row.holder !== undefined) use(`key "${row.key}" of ${row.queue}`, this.specOf(row.queue).concurrencyLimit)
      if (holder === by) use(by.name, this.concurrencyOf(by) * (overlapFrom ? 2 : 1))
      if (!holder) continue
      use(row.queue, globalLimit)
      use("the storage", globalLimit * 2)
    }
  }

  private specOf(queue: string) {
    return this.world.scenario.tasks[Number(queue.slice("task".length))]!
  }
}
