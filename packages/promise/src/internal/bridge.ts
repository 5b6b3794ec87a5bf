/** Lets an async function use the durable operations of the run that called it. */
import { inheritFrom, withFiber } from "#runtime"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberSet from "effect/FiberSet"
import * as Predicate from "effect/Predicate"
import * as Queue from "effect/Queue"
import { AsyncLocalStorage } from "node:async_hooks"
import { setImmediate } from "node:timers"
import { type Client, CurrentRun, Step, Token, Wait } from "perdure"
import { DurableExecutionCancelledError, DurableExecutionError } from "../Errors.ts"
import type { TaskExecutionSummary } from "../Execution.ts"
import type { TaskRunContext } from "../RunContext.ts"
import type { Catalog } from "./catalog.ts"
import { describe, toError, toStepError } from "./errors.ts"
import { policyOf, refusal, timeoutOf } from "./options.ts"
import { receive, send } from "./signals.ts"
import { type InStep, stepWork } from "./stepWork.ts"

type Operation<A> = Effect.Effect<A, unknown, Client.Client>

/**
 * The engine cannot see promise callbacks, and would take the run for idle while they are still on their way to the
 * next operation. Holding it until they have all run gives results in their recorded order, so a `Promise.race` keeps
 * its winner on a replay.
 */
const afterCallbacks = (start: () => void): Effect.Effect<void> =>
  CurrentRun.hold(Effect.async((resume) => {
    start()
    setImmediate(() => resume(Effect.void))
  }))

const attemptEnded = (): Error => new DurableExecutionCancelledError("The attempt has ended.")

/** The run's own signal, which also fires when the function has ended. It is made only if somebody asks for it. */
class AttemptSignal {
  private hasAttemptEnded = false
  private controller: AbortController | undefined

  constructor(private readonly run: CurrentRun.RunContext) {}

  get signal(): AbortSignal {
    if (this.controller) return this.controller.signal
    const controller = this.controller = new AbortController()
    const { signal } = this.run
    if (signal.aborted) controller.abort(signal.reason)
    else if (this.hasAttemptEnded) controller.abort(attemptEnded())
    else signal.addEventListener("abort", () => controller.abort(signal.reason))
    return controller.signal
  }

  /** An interruption may be a park, after which the attempt goes on. If it is not, the run's own signal has fired. */
  close(exit: Exit.Exit<unknown, unknown>): void {
    this.hasAttemptEnded = Exit.isSuccess(exit) || !Cause.isInterruptedOnly(exit.cause)
    if (this.hasAttemptEnded) this.controller?.abort(attemptEnded())
  }
}

/** What a function's own fiber is to do next, or how the function has ended. */
type Message = Operation<void> | { readonly end: Exit.Exit<unknown, unknown> }

/** Where the calling code is: in the scope that has this bridge, or in one of its steps. */
interface Caller {
  readonly bridge: Bridge
  readonly inStep?: InStep
}

const caller = new AsyncLocalStorage<Caller>()

/** It can reject while the function is awaiting another, and Node.js would end the process for that. */
const handled = <A>(promise: Promise<A>): Promise<A> => {
  promise.catch(() => {})
  return promise
}

/**
 * Runs each operation of a function, or of a scope in it, on a fiber of the run. One that is interrupted never settles,
 * so no `catch` can swallow a park.
 */
class Bridge {
  isOver = false
  readonly awaitedSignals = new Set<string>()
  private isUsed = false

  constructor(
    readonly run: CurrentRun.RunContext,
    private readonly fork: (effect: Operation<void>) => unknown,
    private readonly inbox: Queue.Queue<Message>
  ) {}

  /** Calls a function that returns a value, a promise or an Effect, and serves it until it has ended. */
  call(code: () => unknown): Operation<unknown> {
    return Effect.gen(this, function*() {
      const end = (end: Exit.Exit<unknown, unknown>): unknown => Queue.unsafeOffer(this.inbox, { end })
      caller.run({ bridge: this }, async () => await code())
        .then((value) => end(Exit.succeed(value)), (error) => end(Exit.fail(error)))
      let next = yield* this.inbox
      for (; Effect.isEffect(next); next = yield* this.inbox) yield* next
      const result = yield* next.end
      return Effect.isEffect(result) ? yield* result as Operation<unknown> : result
    })
  }

  get caller(): Caller {
    const from = caller.getStore()
    return from?.bridge.run === this.run ? from : { bridge: this }
  }

  /** The operation goes to the innermost scope of the code that calls. */
  perform<A>(api: string, operation: () => Operation<A>, convert: (error: unknown) => unknown = toError): Promise<A> {
    const { bridge, inStep } = this.caller
    const promise = new Promise<A>((resolve, reject) => {
      // The signal fires before the run's fiber is interrupted.
      if (bridge.isOver || this.run.signal.aborted) return
      if (inStep) {
        throw DurableExecutionError.nonRetryable(
          `${api} cannot be used inside a step, which is not replayed. Move it into the run itself.`
        )
      }
      bridge.start(
        operation,
        (exit) => Exit.isSuccess(exit) ? resolve(exit.value) : reject(convert(Cause.squash(exit.cause)))
      )
    })
    return handled(promise)
  }

  /** The function's fiber takes over from the operation's, which makes that the predecessor of what the callbacks do. */
  private start<A>(operation: () => Operation<A>, settle: (exit: Exit.Exit<A, unknown>) => void): void {
    if (!this.isUsed) this.fork(afterCallbacks(() => this.isUsed = true))
    this.fork(Effect.flatMap(Effect.exit(Effect.suspend(operation)), (exit) =>
      withFiber((fiber) => {
        if (Exit.isFailure(exit) && Cause.isInterruptedOnly(exit.cause)) return Effect.void
        return Effect.asVoid(
          Queue.offer(this.inbox, Effect.zipRight(inheritFrom(fiber), afterCallbacks(() => settle(exit))))
        )
      })))
  }
}

/**
 * Operations that the function leaves pending are given up when it ends. The runtime is not captured in an
 * `acquireRelease`, where its fibers could not be interrupted.
 */
const bridged = (context: CurrentRun.RunContext, code: (bridge: Bridge) => unknown): Operation<unknown> =>
  Effect.scoped(Effect.gen(function*() {
    const bridge: Bridge = new Bridge(
      context,
      yield* FiberSet.makeRuntime<Client.Client>(),
      yield* Queue.unbounded<Message>()
    )
    yield* Effect.addFinalizer(() => Effect.sync(() => bridge.isOver = true))
    return yield* bridge.call(() => code(bridge))
  }))

const stepOf = (bridge: Bridge): TaskRunContext["step"] => (name, work, options = {}) =>
  bridge.perform("ctx.step", () => {
    if (typeof work !== "function") throw refusal("A step's work", "a function", work)
    const effect = Effect.flatMap(
      Step.key,
      (key) => stepWork((signal, inStep) => caller.run({ bridge, inStep }, work, { key, signal }))
    )
    return Step.run(name, effect, { retry: policyOf(options.retryOptions), timeout: timeoutOf(options.timeoutMs) })
  }, toStepError) as never

const toScopeError = (error: unknown): unknown => error instanceof DurableExecutionError ? error : toStepError(error)

const scopeOf = (bridge: Bridge): TaskRunContext["scope"] => (name, work, options) =>
  bridge.perform("ctx.scope", () => {
    if (typeof work !== "function") throw refusal("A scope's work", "a function", work)
    return Step.scope(name, bridged(bridge.run, () => work()), options)
  }, toScopeError) as never

const iterateOf = (bridge: Bridge): TaskRunContext["iterate"] => (name, initial, options) =>
  bridge.perform("ctx.iterate", () => {
    const { while: goesOn, body } = options
    if (typeof goesOn !== "function") throw refusal("while", "a function", goesOn)
    if (typeof body !== "function") throw refusal("body", "a function", body)
    return Step.iterate<unknown, unknown, Client.Client>(name, initial, {
      ...options,
      while: (state) => {
        const answer = goesOn(state as never)
        // A promise is truthy, so the loop would never end.
        if (Predicate.isPromiseLike(answer)) throw refusal("What while returns", "a boolean", answer)
        return answer
      },
      body: (state) => bridged(bridge.run, () => body(state as never))
    })
  }, toScopeError) as never

const writeOf = (bridge: Bridge): TaskRunContext["write"] => (stream, value) => {
  const write = () =>
    typeof stream?.write === "function"
      ? stream.write(value)
      : Effect.fail(refusal("A stream", "made by RunStream.make", stream))
  const { inStep } = bridge.caller
  return inStep ? handled(inStep(write())) : bridge.perform("ctx.write", write)
}

const summaryOf = ({ id, taskId }: CurrentRun.RunContext["root"]): TaskExecutionSummary => ({ taskId, executionId: id })

const contextOf = (
  catalog: Catalog,
  context: CurrentRun.RunContext,
  parent: TaskRunContext["parent"],
  bridge: Bridge,
  attempt: AttemptSignal
): TaskRunContext => ({
  taskId: context.taskId,
  executionId: context.runId,
  attempt: context.attempt - 1,
  prevError: context.attempt > 1 ? describe(context.previousError) : undefined,
  root: context.parent && summaryOf(context.root),
  parent,
  get abortSignal() {
    return attempt.signal
  },
  get shutdownSignal() {
    return context.shutdownSignal
  },
  step: stepOf(bridge),
  scope: scopeOf(bridge),
  patched: (name) => bridge.perform("ctx.patched", () => Step.patched(name)),
  sleep: (duration) => bridge.perform("ctx.sleep", () => Wait.for(duration)),
  createToken: (options) => bridge.perform("ctx.createToken", () => Token.create(options)),
  waitForToken: (token) => bridge.perform("ctx.waitForToken", () => Wait.forToken(token)),
  waitForSignal: ((signal, options) => {
    const { awaitedSignals } = bridge.caller.bridge
    return bridge.perform("ctx.waitForSignal", () => receive(awaitedSignals, signal, options))
  }) as TaskRunContext["waitForSignal"],
  sendSignal: (signal, to, value, options) =>
    bridge.perform("ctx.sendSignal", () => Effect.map(send(catalog, signal, to, value, options), summaryOf)),
  write: writeOf(bridge),
  iterate: iterateOf(bridge)
})

/** Calls a task's function, and gives its result. */
export const invoke = (
  catalog: Catalog,
  code: (context: TaskRunContext, input: never) => unknown,
  input: unknown,
  context: CurrentRun.RunContext
): Operation<unknown> =>
  Effect.flatMap(catalog.places.parentOf(context), (parent) => {
    const attempt = new AttemptSignal(context)
    return Effect.onExit(
      bridged(context, (bridge) => code(contextOf(catalog, context, parent, bridge, attempt), input as never)),
      (exit) => Effect.sync(() => attempt.close(exit))
    )
  })
