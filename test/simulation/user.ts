/** The application: it triggers the scenario's runs through a client, cancels some, and waits for them all. */
import { Cause, Effect, Exit, Fiber, Option, Stream } from "effect"
import { Client, Runs, Task } from "perdure"
import { Node, PATIENT } from "./cluster.ts"
import type { Database } from "./database.ts"
import { describeExit, type Stage, triggerOf } from "./program.ts"
import type { Root } from "./scenario.ts"

export class User {
  readonly node: Node<Client.Client>
  /** How many things it is still waiting for. */
  pending = 0
  /** What each root gave. */
  readonly results: Array<string> = []

  constructor(database: Database, private readonly stage: Stage) {
    this.node = new Node(database, "client", () => Client.layer(PATIENT))
    for (const root of database.world.scenario.roots) this.do(root.at ?? 0, this.follow(root))
  }

  do(after: number, effect: Effect.Effect<unknown, unknown, Client.Client>): void {
    const { process, started } = this.node
    const act = Effect.flatMap(
      Effect.zipRight(process.delay(after), Fiber.join(started)),
      (client) => Effect.provide(effect, client)
    )
    this.pending++
    process.fork(act).addObserver((exit) => {
      this.pending--
      if (Exit.isFailure(exit)) process.world.violate("the client is served", Cause.pretty(exit.cause))
    })
  }

  private follow({ plan, debounce, cancelAfter, subscribes }: Root) {
    return Effect.gen(this, function*() {
      const { stage, node: { process } } = this
      const { world } = process
      // Until its task is declared, a run has no queue, and so no limit to check.
      while ((yield* Task.list).length < 3) yield* process.delay(100)

      const callersOf = new Map<string, Array<string>>()
      for (const [index, gap] of [0, ...debounce?.gaps ?? []].entries()) {
        yield* process.delay(gap)
        const { task, payload, options } = triggerOf(stage, plan, { caller: `client ${plan.name} ${index}` })
        const merging = debounce && { key: plan.name, delay: debounce.delay, mode: debounce.mode }
        const { id } = yield* task.trigger(payload, { ...options, debounce: merging })
        world.note("client", `has triggered ${plan.name} as ${id}`)
        if (callersOf.has(id)) world.count("debounce")
        callersOf.set(id, [...callersOf.get(id) ?? [], payload.caller])
      }

      for (const [id, callers] of callersOf) {
        if (cancelAfter !== undefined) this.do(cancelAfter, this.cancel(id))
        if (subscribes) this.do(0, this.subscribe(id))
        this.do(0, this.await(id, debounce?.mode === "trailing" ? callers.at(-1)! : callers[0]!))
      }
    })
  }

  private await(id: string, caller: string) {
    return Effect.gen(this, function*() {
      const { world } = this.node.process
      const exit = yield* Effect.exit(Runs.result<string>(id))
      const { status, output } = yield* Runs.retrieve(id)
      if (status !== this.finalStatusOf(id) || output !== (Exit.isSuccess(exit) ? exit.value : undefined)) {
        world.violate("a final status is kept", `${id} gave ${describeExit(exit)}, and is ${status}`)
      }
      const ranFor = this.stage.payloads.get(id)?.caller ?? caller
      if (ranFor !== caller) world.violate("a run has its trigger's payload", `${id} ran for ${ranFor}, not ${caller}`)
      this.results.push(`${caller}: ${describeExit(exit)}`)
    })
  }

  private cancel(id: string) {
    return Effect.map(Runs.cancel(id), () => {
      if (!this.finalStatusOf(id)) this.node.process.world.violate("a cancel ends its run", id)
    })
  }

  private subscribe(id: string) {
    return Effect.map(Stream.runLast(Runs.subscribe(id)), (last) => {
      const { status } = Option.getOrThrow(last)
      if (status === this.finalStatusOf(id)) return
      this.node.process.world.violate("a final status is kept", `the subscription to ${id} ended with ${status}`)
    })
  }

  private finalStatusOf(id: string): string | undefined {
    const { row } = this.stage.witness.ledger.runs.get(id)!
    return row.outcome && row.status
  }
}
