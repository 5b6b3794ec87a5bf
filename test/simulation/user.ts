/** The application: it triggers the scenario's runs through a client, cancels some, and waits for them all. */
import { Cause, Effect, Exit, Fiber, Option, Stream } from "effect"
import { Client, Runs, type RunStream, Task } from "perdure"
import { send, streams } from "./channels.ts"
import { Node, PATIENT } from "./cluster.ts"
import type { Database } from "./database.ts"
import { describeExit, type Stage, triggerOf } from "./program.ts"
import type { Channel, Root } from "./scenario.ts"

export class User {
  readonly node: Node<Client.Client>
  /** How many things it is still waiting for. */
  pending = 0
  /** What each root gave. */
  readonly results: Array<string> = []

  constructor(database: Database, private readonly stage: Stage) {
    this.node = new Node(database, "client", () => Client.layer(PATIENT))
    stage.witness.ledger.onCreated = ({ id, payload }) => {
      const body = JSON.stringify(stage.plans.get(/"plan":"(\w+)"/.exec(payload)![1]!))
      if (/"streams?":/.test(body)) { for (const stream of ["a", "b"] as const) this.do(0, this.read(id, stream)) }
    }
    database.world.scenario.roots.forEach((root, index) => this.do(root.at ?? 0, this.follow(root, index)))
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

  private follow({ plan, debounce, cancelAfter, subscribes, sends }: Root, root: number) {
    return Effect.gen(this, function*() {
      const { stage, node: { process } } = this
      const { world } = process
      // Until its task is declared, a run has no queue, and so no limit to check.
      while ((yield* Task.list).length < 3) yield* process.delay(100)

      const callersOf = new Map<string, Array<string>>()
      for (const [index, gap] of [0, ...debounce?.gaps ?? []].entries()) {
        yield* process.delay(gap)
        const { task, payload, options } = triggerOf(stage, plan, { caller: `client ${root}.${index}` })
        const merging = debounce && { key: plan.name, delay: debounce.delay, mode: debounce.mode }
        const sending = send(stage.witness.ledger, "a", task.item(payload, options), `<${payload.caller}>`, true)
        const { id } = yield* sends && plan.singleton
          ? Effect.zipLeft(sending, sending)
          : task.trigger(payload, { ...options, debounce: merging })
        const isOwn = stage.witness.ledger.runs.get(id)!.row.payload.includes(`"${payload.caller}"`)
        if (plan.singleton === "replace" && !isOwn) world.violate("a trigger makes one run", `${id} was not replaced`)
        const skips = plan.singleton === "skip" && !isOwn
        if (skips) world.count("singleton skipped")
        world.note("client", `has triggered ${plan.name} as ${id}`)
        if (skips) return this.do(0, this.await(id, undefined))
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

  private await(id: string, caller: string | undefined) {
    return Effect.gen(this, function*() {
      const { world } = this.node.process
      const exit = yield* Effect.exit(Runs.result<string>(id))
      const { status, output } = yield* Runs.retrieve(id)
      if (status !== this.finalStatusOf(id) || output !== (Exit.isSuccess(exit) ? exit.value : undefined)) {
        world.violate("a final status is kept", `${id} gave ${describeExit(exit)}, and is ${status}`)
      }
      const ranFor = this.stage.payloads.get(id)?.caller ?? caller
      if (caller !== undefined && ranFor !== caller) {
        world.violate("a run has its trigger's payload", `${id} ran for ${ranFor}, not ${caller}`)
      }
      this.results.push(`${caller}: ${describeExit(exit)}`)
    })
  }

  /** Follows a stream to its end, and then compares that with one read of the whole. */
  private read(runId: string, stream: Channel) {
    return Effect.gen(this, function*() {
      const { process } = this.node
      const { world, ledger, finishers } = this.stage.witness
      const { take = Infinity, pause = 0 } = world.scenario.readers ?? {}
      const events: Array<RunStream.Event<string>> = []
      for (let size = take; size === take; yield* process.delay(pause)) {
        const rest = streams[stream].read(runId, { after: events.at(-1)?.cursor })
        const some = yield* Stream.runCollect(take === Infinity ? rest : Stream.take(rest, take))
        events.push(...some)
        size = some.length
        if (size > 0) world.count(this.finalStatusOf(runId) ? "chunk read" : "chunk read live")
      }
      const whole = [...yield* Stream.runCollect(streams[stream].read(runId))]
      if (JSON.stringify(whole) !== JSON.stringify(events)) {
        const [had, has] = [events, whole].map((some) => some.map(({ cursor }) => cursor).join())
        world.violate("a reader that resumes misses nothing", `of ${runId} it had [${had}], and not [${has}]`)
      }
      const texts = new Map<string, string>()
      for (const event of events) {
        if (event.type === "chunk") texts.set(event.cursor, event.value)
        else for (const cursor of event.cursors) if (texts.delete(cursor)) world.count("retraction")
      }
      const { row, hasDetours } = ledger.runs.get(runId)!
      const completedBy = row.status === "COMPLETED" ? finishers.get(runId) : undefined
      const successOf = (key: string) => ledger.step(key).success
      ledger.chunks.check(stream, [...texts.values()], { runId, successOf, hasDetours, completedBy })
    })
  }

  /** Call this when every run has ended. */
  checkMailboxes(): void {
    const { messages, runs } = this.stage.witness.ledger
    for (const id of messages.recipients) {
      const check = (shown: Iterable<{ readonly value: unknown }>) =>
        messages.checkLeft(id, Array.from(shown, ({ value }) => value), runs.get(id)!.row.status === "CRASHED")
      this.do(0, Effect.map(Stream.runCollect(Runs.messages(id)), check))
    }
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
