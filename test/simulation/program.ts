/** Turns plans into tasks, written against the public API as a user would write them. */
import { Cause, Effect, Exit, Fiber, Option } from "effect"
import { Batch, type Client, Metadata, Middleware, Runs, Step, Task, Token, Wait } from "perdure"
import { send, signals, streams } from "./channels.ts"
import type * as S from "./scenario.ts"
import { ATTEMPTS } from "./scenario.ts"
import type { Execution, Witness } from "./witness.ts"
import { EPOCH, type Process } from "./world.ts"

export interface Payload {
  readonly plan: string
  /** Names the trigger, so that a second run of one trigger can be told. */
  readonly caller: string
  readonly token?: string
  /** A run to send messages to, before anything else. */
  readonly mail?: { readonly to: string; readonly messages: ReadonlyArray<readonly [S.Channel, string]> }
  readonly stamp?: number | undefined
}

/** What the processes of one simulation share. */
export interface Stage {
  readonly witness: Witness
  /** Each plan that has been triggered. */
  readonly plans: Map<string, S.Plan>
  /** The payload with which each run has executed. */
  readonly payloads: Map<string, Payload>
  /** The messages that the client has been asked to send. */
  readonly asked: Set<string>
  /** Has the client do something, later. */
  askClient(after: number, effect: Effect.Effect<unknown, unknown, Client.Client>): void
}

type Code = Effect.Effect<string, unknown, Client.Client>

const refs = [0, 1, 2].map((index) =>
  Task.ref<Task.Task<Payload, string, unknown, Task.Encoded<string>>>(`task${index}`)
)

const retryAfter = (backoff: number | undefined) =>
  backoff === undefined ? undefined : { maxAttempts: ATTEMPTS, minDelay: backoff, factor: 1, jitter: backoff > 100 }

/** The arguments that trigger a plan. */
export const triggerOf = (stage: Stage, plan: S.Plan, payload: Omit<Payload, "plan">) => {
  const { name, isShared, concurrencyKey, backoff, delay, priority, ttl, timeout, maxDuration, singleton } = plan
  stage.plans.set(name, plan)
  return {
    task: refs[plan.task]!,
    payload: { ...payload, plan: name, ...isShared && { caller: name } },
    options: {
      idempotencyKey: isShared && name,
      singleton: singleton && { key: name, mode: singleton },
      concurrencyKey,
      retry: retryAfter(backoff),
      delay,
      priority,
      ttl,
      timeout,
      maxDuration
    }
  }
}

const describeError = (error: unknown): string => `!${(error as { _tag?: string })._tag ?? String(error)}`

/** Says how something ended, with no id or time in it. */
export const describeExit = (exit: Exit.Exit<string, unknown>): string =>
  Exit.isSuccess(exit) ? exit.value.trimEnd() : describeError(Cause.squash(exit.cause))

const hasSleep = (operation: S.Operation): boolean =>
  operation.type === "sleep" || operation.type === "timeout" ||
  (operation.type === "signal" && operation.timeout !== undefined) ||
  ("of" in operation ? operation.of.some(hasSleep) : "body" in operation && hasSleep(operation.body))

/**
 * A concurrent `Effect.all`, which is not interrupted until a branch has begun. In Effect 3.22 one that is interrupted
 * before then waits for ever, and the fibers that it leaves would hide any that the engine leaves.
 */
const sideBySide = <A, E, R>(parts: ReadonlyArray<Effect.Effect<A, E, R>>): Effect.Effect<Array<A>, E, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.gen(function*() {
      const begun = yield* Effect.makeLatch()
      const all = Effect.all(parts.map((part) => Effect.zipRight(begun.open, part)), { concurrency: "unbounded" })
      const fiber = yield* Effect.forkDaemon(restore(all))
      yield* begun.await
      return yield* Effect.onInterrupt(restore(Fiber.join(fiber)), () => Fiber.interrupt(fiber))
    })
  )

/** The recipient may have ended, which is no failure of the sender. */
const mail = ({ witness }: Stage, { to, messages }: NonNullable<Payload["mail"]>) =>
  Effect.forEach(
    messages,
    ([signal, text]) => Effect.catchTag(send(witness.ledger, signal, to, text), "InvalidRunStatus", () => Effect.void)
  )

class Interpreter {
  constructor(private readonly stage: Stage, private readonly execution: Execution) {}

  run(operation: S.Operation, place: string): Code {
    return Effect.onExit(Effect.suspend(() => this.perform(operation, place)), (exit) =>
      Effect.sync(() => {
        if (Exit.isInterrupted(exit) || operation.type === "promise") return
        this.execution.sees(place, describeExit(exit), hasSleep(operation))
      }))
  }

  private perform(operation: S.Operation, place: string): Code {
    const { execution } = this
    const { world } = this.stage.witness
    const parts = (of: ReadonlyArray<S.Operation>) => of.map((part, index) => this.run(part, `${place}.${index}`))
    const joined = (values: ReadonlyArray<string>): string => `(${values.join(" ")})`
    world.count(operation.type)
    switch (operation.type) {
      case "step":
        return this.step(operation, place)
      case "token":
        return this.token(operation, place)
      case "child":
      case "batch":
        return this.call(operation, place)
      case "signal":
        return this.signal(operation, place)
      case "write":
        return Effect.as(Effect.repeatN(this.write(operation.stream, `<${place}>`), operation.times - 1), "wrote")
      case "iterate":
        return Effect.map(
          Step.iterate(operation.name, [] as Array<string>, {
            while: (values) => values.length < operation.times,
            body: (values) =>
              Effect.map(this.run(operation.body, `${place}i${values.length}`), (value) => [...values, value])
          }),
          joined
        )
      case "timer": {
        const { millis, asDate, holdSlot } = operation
        const check = execution.waits(place, millis)
        const wait = asDate
          ? Wait.until(new Date(EPOCH + world.now + millis), { holdSlot })
          : Wait.for(millis, { holdSlot })
        return Effect.as(Effect.tap(wait, check), "timer")
      }
      case "sleep":
        return Effect.as(Effect.tap(Effect.sleep(operation.millis), execution.waits(place, operation.millis)), "sleep")
      case "promise":
        return Effect.as(execution.process.delay(world.dice.pick([0, 1, operation.millis])), "promise")
      case "fail":
        return execution.attempt <= operation.attempts ? Effect.fail({ _tag: "Refused" }) : Effect.succeed("passed")
      case "sequence":
        return Effect.map(Effect.all(parts(operation.of)), joined)
      case "all":
        return Effect.map(sideBySide(parts(operation.of)), joined)
      case "race":
      case "raceFirst":
        return parts(operation.of).map((part, index) => Effect.map(part, (value) => `${index}:${value}`))
          .reduce((left, right) => Effect[operation.type as "race"](left, right))
      case "loop":
        return Effect.map(Effect.all(parts(Array.from({ length: operation.times }, () => operation.body))), joined)
      case "fork":
        return Effect.as(Effect.fork(Effect.ignore(this.run(operation.body, `${place}k`))), "forked")
      case "catch":
        return Effect.catchAll(this.run(operation.body, `${place}c`), (error) => Effect.succeed(describeError(error)))
      case "timeout": {
        const check = execution.waits(place, operation.millis)
        return Effect.timeoutOption(this.run(operation.body, `${place}t`), operation.millis).pipe(
          Effect.map(Option.getOrElse(() => (check(), "late")))
        )
      }
      case "ensuring":
        return Effect.ensuring(
          this.run(operation.body, `${place}e`),
          Effect.ignore(this.run(operation.finalizer, `${place}f`))
        )
    }
  }

  private write(stream: S.Channel, text: string, step?: { place: string; key: string; value: string }) {
    const { runId, number: execution } = this.execution
    return Effect.suspend(() => {
      const ended = this.stage.witness.ledger.chunks.begin({ runId, stream, text, execution, step })
      return Effect.map(Effect.orDie(streams[stream].write(text)), ended)
    })
  }

  private work(name: string, work: Pick<S.StepOperation, "millis" | "failures" | "streams">, place: string) {
    const { millis, failures = 0, streams } = work
    const { execution, stage } = this
    return Effect.flatMap(Step.key, (key) => {
      const value = execution.starts(key)
      const fails = stage.witness.ledger.step(key).failures < failures
      const result = fails ? Effect.fail({ _tag: `${name}Failed` }) : Effect.succeed(value)
      const wait = millis === undefined ? [] : [Effect.sleep(millis)]
      const writes = (part: string) =>
        streams?.map((stream) => this.write(stream, `<${value}${stream} ${part}>`, { place, key, value })) ?? []
      return [...writes("begins"), ...wait, ...writes("ends")].reduceRight(
        (rest, first) => Effect.zipRight(first, rest),
        result as Effect.Effect<string, { _tag: string }>
      )
    })
  }

  private step(step: S.StepOperation, place: string): Code {
    const { name, undo, timeout } = step
    const options = {
      retry: retryAfter(step.backoff),
      timeout,
      undo: undo && (() => Effect.tap(this.work(name, undo, place), () => this.stage.witness.world.count("undo"))),
      undoRetry: retryAfter(1000)
    }
    return Effect.flatMap(Step.run(name, this.work(name, step, place), options), (value) => {
      this.execution.gets(name, value)
      this.execution.sees(`${place} value`, value, false)
      return Effect.as(step.setsMetadata ? Metadata.set(name, place, { target: "root" }) : Effect.void, name)
    })
  }

  private token({ name, closer, timeout, after, onceAwaited, fails, holdSlot }: S.TokenOperation, place: string): Code {
    return Effect.gen(this, function*() {
      const { stage, execution } = this
      const { id } = yield* Token.create({ timeout })
      execution.sees(`${place} id`, id, false)
      const close = fails ? Token.fail(id, name) : Token.complete(id, id)
      const ask = () => stage.askClient(after ?? 0, close)
      const hand = onceAwaited ? () => void stage.witness.ledger.onAwaited.set(id, ask) : ask
      if (closer === "client") yield* Step.run(name, Effect.sync(hand))
      if (closer === "itself") yield* close
      if (closer === "child") {
        const plan = { name, task: 0, body: { type: "sequence", of: [] }, delay: after } as const
        const { task, payload, options } = triggerOf(stage, plan, { caller: `${execution.runId} ${place}`, token: id })
        yield* task.trigger(payload, options)
      }
      const value = yield* Wait.forToken(id, { holdSlot })
      if (value !== id) stage.witness.world.violate("a wait gives its own result", `token ${id} gave ${String(value)}`)
      return name
    })
  }

  /** Each wait follows a message of its own, so none waits for ever, whichever it is given. */
  private signal(operation: S.SignalOperation, place: string): Code {
    const { name, signal, sender, after = 0, spare = 0, isKeyed, hasRival, timeout, holdSlot } = operation
    return Effect.gen(this, function*() {
      const { stage, execution, execution: { runId } } = this
      const { world, ledger } = stage.witness
      const awaited = hasRival ? ["a", "b"] as const : [signal]
      const messages = [...awaited, ...Array.from({ length: spare }, () => signal)]
        .map((signal, index) => [signal, `<${runId} ${place} ${index}>`] as const)
      if (sender === "itself") yield* mail(stage, { to: runId, messages })
      if (sender === "child") {
        const plan = { name, task: 0, body: { type: "sequence", of: [] }, delay: after } as const
        const { task, payload, options } = triggerOf(stage, plan, {
          caller: `${runId} ${place}`,
          mail: { to: runId, messages }
        })
        // With a key of its own, it never waits for a slot that its recipient holds.
        yield* task.trigger(payload, { ...options, concurrencyKey: "sender" })
      }
      if (sender === "client" && (isKeyed || !stage.asked.has(`${runId} ${place}`))) {
        stage.asked.add(`${runId} ${place}`)
        const all = Effect.forEach(messages, ([signal, text]) => send(ledger, signal, runId, text, isKeyed))
        stage.askClient(after, isKeyed ? Effect.zipRight(all, all) : all)
      }
      // What is taken is noted outside the race and the timeout, whose losers must take nothing.
      const wait = awaited.map((signal) =>
        Effect.map(Wait.forSignal(signals[signal], { holdSlot }), (text) => ({ signal, text }))
      ).reduce((left, right) => Effect.race(left, right))
      const check = execution.waits(place, timeout ?? 0)
      const taken = yield* timeout === undefined ? Effect.asSome(wait) : Effect.timeoutOption(wait, timeout)
      if (Option.isNone(taken)) return (check(), world.count("no message in time"), "late")
      execution.takes(place, taken.value.signal, taken.value.text)
      execution.sees(`${place} message`, taken.value.text, false)
      return name
    })
  }

  private call({ type, then, plans, holdSlot, stampsPayload }: S.CallOperation, place: string): Code {
    const { stage, execution } = this
    const { world } = stage.witness
    const triggers = plans.map((plan, index) =>
      triggerOf(stage, plan, { caller: `${execution.runId} ${place} ${index}`, stamp: stampsPayload && world.now })
    )
    const items = triggers.map(({ task, payload, options }) => task.item(payload, options))
    const { task, payload, options } = triggers[0]!
    const own = (output: string, index: number): string => {
      const { name } = plans[index]!
      if (!output.startsWith(`${name}=`)) world.violate("a wait gives its own result", `${name} gave ${output}`)
      return output.trimEnd()
    }
    const all = (exits: ReadonlyArray<Exit.Exit<string, unknown>>): string =>
      `[${exits.map((exit, index) => describeExit(Exit.map(exit, (output) => own(output, index)))).join(" ")}]`

    if (then === "wait") {
      return type === "batch"
        ? Effect.map(Batch.triggerAndWait(items, { holdSlot }), all)
        : Effect.map(task.triggerAndWait(payload, { ...options, holdSlot }), (output) => own(output, 0))
    }
    return Effect.gen(function*() {
      const start = then === "send" && options.singleton
        ? send(stage.witness.ledger, "a", items[0]!, `<${execution.runId} ${place}>`)
        : task.trigger(payload, options)
      const runs = type === "batch" ? (yield* Batch.trigger(items)).runs : [yield* start]
      execution.sees(`${place} ids`, runs.map(({ id }) => id).join(), false)
      if (then === "leave") return "left"
      if (then === "cancel") yield* Step.run(`cancel ${place}`, Effect.orDie(Runs.cancel(runs[0]!)))
      const results = runs.map((run) => Runs.result(run, { holdSlot }))
      if (type === "child") return own(yield* results[0]!, 0)
      return all(yield* sideBySide(results.map((result) => Effect.map(Effect.either(result), Exit.fromEither))))
    })
  }
}

/** The tasks of one executor. Each runs whichever plan its payload names. */
export const tasksFor = (stage: Stage, process: Process) =>
  stage.witness.world.scenario.tasks.map(({ hookMillis, hasMiddleware, ...queue }, index) => {
    const hook = hookMillis === undefined ? undefined : () => Effect.sleep(hookMillis)
    return Task.make({
      id: `task${index}`,
      queue,
      middleware: hasMiddleware ? [Middleware.make(({ next }) => next)] : [],
      onStart: hook,
      onWait: hook,
      onResume: hook,
      onCancel: hook,
      onComplete: hook,
      run: (payload: Payload, { runId, attempt }) =>
        Effect.gen(function*() {
          const plan = stage.plans.get(payload.plan)!
          const execution = stage.witness.begin(process, runId, attempt)
          const bodyEnded = stage.witness.ledger.bodyBegan(runId, process)
          yield* Effect.addFinalizer(() => Effect.sync(bodyEnded))
          execution.note(`executes ${plan.name}, attempt ${attempt}`)
          stage.payloads.set(runId, payload)
          if (payload.token) yield* Token.complete(payload.token, payload.token)
          if (payload.mail) yield* mail(stage, payload.mail)
          const output = `${plan.name}=${yield* new Interpreter(stage, execution).run(plan.body, "0")}`
          execution.finishes()
          return plan.hasLargeOutput ? output.padEnd(3000) : output
        })
    })
  })
