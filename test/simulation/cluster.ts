/** Starts the processes of a simulation, and brings its incidents upon them. */
import { Cause, type Context, Effect, Exit, type Fiber, Layer, Scope } from "effect"
import { Executor, Storage } from "perdure"
import { Connection } from "./connection.ts"
import type { Database } from "./database.ts"
import { type Stage, tasksFor } from "./program.ts"
import type { ExecutorSpec, Incident, Scenario } from "./scenario.ts"
import { Process } from "./world.ts"

/** Longer than any fault lasts, so that the engine never tells a caller that its write may or may not have happened. */
export const PATIENT = { storageTimeout: "1 hour" } as const

/** A process with a Layer that is built on its connection to the database. */
export class Node<A> {
  readonly process: Process
  readonly connection: Connection
  readonly started: Fiber.RuntimeFiber<Context.Context<A>, unknown>
  stopping: Fiber.RuntimeFiber<void, unknown> | undefined
  private readonly scope = Effect.runSync(Scope.make())

  constructor(database: Database, name: string, layer: (process: Process) => Layer.Layer<A, unknown, Storage.Storage>) {
    const { world } = database
    this.process = new Process(world, name)
    this.connection = new Connection(database, this.process)
    this.process.onLog = (level, message, cause) => {
      if (!message.startsWith("Fiber terminated")) world.note(name, `${level} ${message}`)
      if (Cause.isDie(cause)) world.violate("the engine has no defect", `${message} ${Cause.pretty(cause)}`)
    }
    const whole = Layer.provide(layer(this.process), Layer.succeed(Storage.Storage, this.connection.storage))
    this.started = this.process.fork(Layer.buildWithScope(whole, this.scope))
    this.started.addObserver((exit) =>
      Exit.isFailure(exit) && world.violate("the engine has no defect", Cause.pretty(exit.cause))
    )
  }

  get isStopped(): boolean {
    return Boolean(this.stopping?.unsafePoll())
  }

  stop(): void {
    this.stopping ??= this.process.fork(Effect.zipRight(this.started.await, Scope.close(this.scope, Exit.void)))
  }
}

export class Cluster {
  /** Every executor that has been started, with its options. */
  readonly all = new Map<Node<unknown>, ExecutorSpec>()
  /** How many incidents are not over. One that waits for a commit does not count, since none may come. */
  pending = 0
  private readonly current: Array<Node<unknown> | undefined> = []

  constructor(private readonly database: Database, private readonly stage: Stage) {
    const { executors, incidents } = database.world.scenario
    executors.forEach((_, index) => this.start(index))
    for (const incident of incidents) this.later(incident.at, () => this.arm(incident))
  }

  /** No incident that is waiting for a commit strikes from now on. */
  disarm(): void {
    for (const { connection } of this.all.keys()) connection.onCommit = () => {}
  }

  private later(millis: number, act: () => void): void {
    this.pending++
    this.database.world.after(millis, () => {
      this.pending--
      act()
    })
  }

  private start(index: number): void {
    const { executors, globalLimit, alerts } = this.database.world.scenario
    const spec = executors[index]!
    const node = new Node(this.database, `executor${this.all.size}`, (process) =>
      Executor.layer({
        ...spec,
        ...PATIENT,
        tasks: tasksFor(this.stage, process),
        onAlert: alerts && ((alert) => this.hear(alert, alerts)),
        globalLimit: globalLimit === undefined ? undefined : { concurrencyLimit: globalLimit }
      })) as Node<unknown>
    this.all.set(node, spec)
    this.current[index] = node
  }

  private hear({ run }: Executor.Alert, { millis = 0, failures = 0 }: NonNullable<Scenario["alerts"]>) {
    const { world, ledger } = this.stage.witness
    const record = ledger.runs.get(run.id)!
    if (!record.endedBadly) world.violate("only a bad ending is an alert", `${run.id} is ${record.row.status}`)
    if (record.alerts++ < failures) return Effect.fail("The pager is down.")
    return Effect.map(Effect.sleep(millis), () => {
      world.count("alert")
      record.isHeard = true
    })
  }

  private arm(incident: Incident): void {
    const index = incident.executor % this.current.length
    const node = this.current[index]
    const { commit } = incident
    if (!node) return
    if (!commit) return this.strike(incident, index, node)
    let { skip } = commit
    const others = node.connection.onCommit
    node.connection.onCommit = (side) => {
      others(side)
      if (side === commit.side && skip-- === 0) this.strike(incident, index, node)
    }
  }

  private strike({ type, millis }: Incident, index: number, node: Node<unknown>): void {
    const { world } = this.database
    const { process, connection } = node
    if (this.current[index] !== node) return
    world.note(process.name, `${type} for ${millis} ms`)
    world.count(type)
    if (type === "pause") {
      process.pause(millis)
      return this.later(millis + 1, () => {})
    }
    if (type === "outage") {
      connection.isCutOff = true
      return this.later(millis, () => connection.isCutOff = false)
    }
    if (type === "shutdown") node.stop()
    else {
      process.kill()
      connection.drop()
    }
    this.current[index] = undefined
    this.later(millis, () => this.start(index))
  }
}
