/** Runs a trial's program on one executor after another, in simulated time, until it ends or diverges. */
import { Cause, type Context, Effect, Exit, type Fiber, GlobalValue, Layer, Scope, Stream } from "effect"
import { Client, Executor, MemoryStorage, Runs, Storage } from "perdure"
import { Process, type Scheduling, World } from "../simulation/world.ts"
import { mainTask } from "./interpret.ts"
import { childTask, Output, type Stage } from "./leaves.ts"
import type { Restart, Trial } from "./trial.ts"
import { Witness } from "./witness.ts"

type Action = () => Effect.Effect<unknown, unknown, Client.Client>

export type Ending = Effect.Effect.Success<ReturnType<typeof Runs.retrieve>>

/** Longer than any program takes. */
const TIME_LIMIT = 3_600_000

const STOPS = new Set("COMPLETED FAILED CANCELED TIMED_OUT CRASHED SYSTEM_FAILURE EXPIRED".split(" "))

/** Effect holds on to every root fiber until it ends, which those of a killed process never do. */
const { roots } = GlobalValue.globalValue(Symbol.for("effect/FiberScope/Global"), () => ({ roots: new Set<unknown>() }))

/** One process is up at a time: an executor, or between two of them a client. */
interface Node {
  readonly process: Process
  readonly scope: Scope.CloseableScope
  readonly started: Fiber.RuntimeFiber<Context.Context<Client.Client>, unknown>
}

export class Play implements Stage {
  readonly world = new World<Scheduling>(0, { demotion: 0 })
  readonly witness = new Witness(this.world)
  readonly children = new Map<string, number>()
  readonly redone = new Map<string, Set<number>>()
  isDeployed = false
  loggedDoubt: { readonly message: string } | undefined
  private readonly memory = Effect.runSync(MemoryStorage.make)
  /** Reads without the storage's mutex, which a killed process would never give back. */
  private readonly rows = Effect.runSync(this.memory.transaction(Effect.succeed))
  private readonly answered = new Set<string>()
  /** What the outside world has yet to get done. It asks each new process again. */
  private readonly actions = new Set<Action>()
  private node: Node | undefined
  private isDown = false
  private run: Storage.RunRow | undefined
  private onMoment = (): void => {}

  constructor(private readonly trial: Trial) {}

  private get hasStopped(): boolean {
    return STOPS.has(this.run?.status ?? "") ||
      (this.run as { divergence?: unknown } | undefined)?.divergence !== undefined
  }

  /** Gives the run as it stopped, unless it never did. */
  toEnd(): Ending | undefined {
    const { world } = this
    const others = new Set(roots)
    let ending: Ending | undefined
    const main = this.startExecutor(0)
    this.ask(this.node!, () => main.trigger())
    if (world.run(TIME_LIMIT, () => this.hasStopped)) {
      this.onMoment = () => {}
      this.act(() => Runs.retrieve(this.run!.id).pipe(Effect.tap(this.checkStream), Effect.map((run) => ending = run)))
      world.run(TIME_LIMIT, () => ending !== undefined)
    }
    if (!ending) world.violate("every run ends", `it is still ${this.run?.status}`)
    for (const fiber of roots) if (!others.has(fiber)) roots.delete(fiber)
    return ending
  }

  answer(id: string, millis: number, close: Action): void {
    if (this.answered.has(id)) return
    this.answered.add(id)
    this.world.after(millis, () => this.act(close))
  }

  private readonly checkStream = ({ id, status, output }: Ending) =>
    Effect.gen(this, function*() {
      if (status !== "COMPLETED") return
      const chunks = new Map<string, string>()
      for (const event of yield* Stream.runCollect(Output.read(id))) {
        if (event.type === "chunk") chunks.set(event.cursor, String(event.value))
        else for (const cursor of event.cursors) if (chunks.delete(cursor)) this.world.count("retraction")
      }
      this.witness.hasStream([...chunks.values()], String(output))
    })

  private act(action: Action): void {
    this.actions.add(action)
    if (this.node && !this.isDown) this.ask(this.node, action)
    else if (!this.node) this.start("client", () => Client.layer())
  }

  private ask({ process, started }: Node, action: Action): void {
    const done = Effect.flatMap(started, (client) => Effect.provide(Effect.either(Effect.suspend(action)), client))
    process.fork(Effect.map(done, () => process.isDead || this.actions.delete(action)))
  }

  private start(name: string, layer: (process: Process) => Layer.Layer<Client.Client, unknown, Storage.Storage>): void {
    const { world } = this
    const process = new Process(world, name)
    process.onLog = (level, message, cause) => {
      if (level === "WARN" && /`Step\.(scope|patched)`/.test(message)) this.loggedDoubt ??= { message }
      if (Cause.isDie(cause) || !message.startsWith("Fiber terminated")) world.note(name, `${level} ${message}`)
    }
    const storage = Storage.withMutex({ ...this.rows, write: (changes) => this.commit(process, changes) })
    const scope = Effect.runSync(Scope.make())
    const whole = Layer.provide(layer(process), Layer.effect(Storage.Storage, storage))
    const started = process.fork(Layer.buildWithScope(whole, scope))
    started.addObserver((exit) => Exit.isFailure(exit) && world.violate("a process starts", Cause.pretty(exit.cause)))
    this.node = { process, scope, started }
    this.isDown = false
    for (const action of this.actions) this.ask(this.node, action)
  }

  private startExecutor(index: number) {
    const { program, restarts, replay, lease, parking } = this.trial
    const restart = restarts[index]
    let main!: ReturnType<typeof mainTask>
    let moments = 0
    this.kill()
    this.onMoment = () => restart && ++moments === restart.moment && this.strike(restart, index)
    this.start(`executor${index}`, (process) => {
      main = mainTask(program, { stage: this, process, isDeployed: this.isDeployed, onStep: () => this.onMoment() })
      return Executor.layer({
        tasks: [main, childTask(this)],
        replay,
        lease,
        shutdownGrace: 100,
        warmFor: parking === "cold" ? 0 : undefined,
        replayAtEveryWait: parking === "at every wait"
      })
    })
    return main
  }

  private commit(process: Process, changes: Storage.Changes): Storage.Operation<void> {
    return Effect.suspend(() => {
      const runs = [...changes.runs.inserted, ...changes.runs.updated]
      const isMoment = this.run !== undefined && runs.length + changes.entries.length > 0
      if (isMoment && !process.isDead) this.onMoment()
      if (process.isDead) return Effect.never
      const written = Effect.runSyncExit(this.memory.transaction((transaction) => transaction.write(changes)))
      if (Exit.isFailure(written)) return written
      this.run = runs.find(({ task }) => task === "main") ?? this.run
      if (changes.entries.length > 0) this.witness.stored(JSON.stringify(changes.entries))
      for (const record of [...changes.records.inserted, ...changes.records.put]) {
        if (record.kind === "message") this.witness.accepted(/message of [^"\\]*/.exec(JSON.stringify(record))![0])
      }
      if (isMoment && !this.hasStopped) this.onMoment()
      return process.isDead ? Effect.never : Effect.void
    })
  }

  private strike({ delay, isClean, downtime = 0, deploys }: Restart, index: number): void {
    const { world } = this
    const { process, scope } = this.node!
    const down = (): void => {
      this.kill()
      world.after(downtime, () => {
        if (this.hasStopped) return this.actions.forEach((action) => this.act(action))
        if (deploys) world.note("deploy", "the code is edited")
        this.isDeployed ||= deploys === true
        this.startExecutor(index + 1)
      })
    }
    const stop = (): void => {
      if (this.hasStopped) return
      world.note(process.name, isClean ? "shuts down" : "is killed")
      world.count(isClean ? "shutdown" : "kill")
      this.isDown = true
      if (isClean) process.fork(Scope.close(scope, Exit.void)).addObserver(down)
      else down()
    }
    if (delay) world.after(delay, stop)
    else stop()
  }

  private kill(): void {
    this.node?.process.kill()
    this.node = undefined
  }
}
