/** Lets an async function use the durable operations of the run that called it. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import { AsyncLocalStorage } from "node:async_hooks"
import { setImmediate } from "node:timers"
import { type Client, CurrentRun, Step, Token, Wait } from "perdure"
import { DurableExecutionCancelledError, DurableExecutionError } from "../Errors.ts"
import type { TaskExecutionSummary } from "../Execution.ts"
import type { TaskRunContext } from "../RunContext.ts"
import type { Catalog } from "./catalog.ts"
import { describe, toError, toStepError } from "./errors.ts"
import { policyOf, refusal, timeoutOf } from "./options.ts"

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

/** The bridge whose step is calling, if one is. */
const stepOwner = new AsyncLocalStorage<Bridge>()

/** Runs each operation on a fiber of the run. One that is interrupted never settles, so no `catch` can swallow a park. */
class Bridge {
  private isOver = false
  private isUsed = false
  private hasAttemptEnded = false
  private controller: AbortController | undefined

  constructor(
    private readonly fork: (effect: Operation<void>) => unknown,
    private readonly run: CurrentRun.RunContext
  ) {}

  /** The run's own signal, which also fires when the function has ended. It is made only if somebody asks for it. */
  get abortSignal(): AbortSignal {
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
    this.isOver = true
    this.hasAttemptEnded = Exit.isSuccess(exit) || !Cause.isInterruptedOnly(exit.cause)
    if (this.hasAttemptEnded) this.controller?.abort(attemptEnded())
  }

  perform<A>(api: string, operation: () => Operation<A>, convert: (error: unknown) => unknown = toError): Promise<A> {
    const promise = new Promise<A>((resolve, reject) => {
      // The signal fires before the run's fiber is interrupted.
      if (this.isOver || this.run.signal.aborted) return
      if (stepOwner.getStore() === this) {
        throw DurableExecutionError.nonRetryable(
          `${api} cannot be used inside a step, which is not replayed. Move it into the run itself.`
        )
      }
      if (!this.isUsed) this.fork(afterCallbacks(() => this.isUsed = true))
      this.fork(Effect.flatMap(Effect.exit(Effect.suspend(operation)), (exit) => {
        if (Exit.isSuccess(exit)) return afterCallbacks(() => resolve(exit.value))
        if (Cause.isInterruptedOnly(exit.cause)) return Effect.void
        return afterCallbacks(() => reject(convert(Cause.squash(exit.cause))))
      }))
    })
    // It can reject while the function is awaiting another, and Node.js would end the process for that.
    promise.catch(() => {})
    return promise
  }
}

/** Calls a function that returns a value, a promise or an Effect. */
const settled = (call: () => unknown): Operation<unknown> =>
  Effect.flatMap(
    Effect.tryPromise({ try: async () => await call(), catch: (error) => error }),
    (result) => Effect.isEffect(result) ? result as Operation<unknown> : Effect.succeed(result)
  )

const stepOf = (bridge: Bridge): TaskRunContext["step"] => (name, work, options = {}) =>
  bridge.perform("ctx.step", () => {
    if (typeof work !== "function") throw refusal("A step's work", "a function", work)
    const effect = Effect.flatMap(Step.key, (key) =>
      Effect.tryPromise({
        try: async (signal) => await stepOwner.run(bridge, work, { key, signal }),
        catch: (error) => error
      }))
    return Step.run(name, effect, { retry: policyOf(options.retryOptions), timeout: timeoutOf(options.timeoutMs) })
  }, toStepError) as never

const summaryOf = ({ id, taskId }: CurrentRun.RunContext["root"]): TaskExecutionSummary => ({ taskId, executionId: id })

const contextOf = (
  context: CurrentRun.RunContext,
  parent: TaskRunContext["parent"],
  bridge: Bridge
): TaskRunContext => ({
  taskId: context.taskId,
  executionId: context.runId,
  attempt: context.attempt - 1,
  prevError: context.attempt > 1 ? describe(context.previousError) : undefined,
  root: context.parent && summaryOf(context.root),
  parent,
  get abortSignal() {
    return bridge.abortSignal
  },
  get shutdownSignal() {
    return context.shutdownSignal
  },
  step: stepOf(bridge),
  sleep: (duration) => bridge.perform("ctx.sleep", () => Wait.for(duration)),
  createToken: (options) => bridge.perform("ctx.createToken", () => Token.create(options)),
  waitForToken: (token) => bridge.perform("ctx.waitForToken", () => Wait.forToken(token))
})

/** Not an `acquireRelease`, since the fibers of a runtime that is captured there cannot be interrupted. */
const openBridge = (context: CurrentRun.RunContext): Effect.Effect<Bridge, never, Client.Client | Scope.Scope> =>
  Effect.tap(
    Effect.map(FiberSet.makeRuntime<Client.Client>(), (fork) => new Bridge(fork, context)),
    (bridge) => Effect.addFinalizer((exit) => Effect.sync(() => bridge.close(exit)))
  )

/** Calls a task's function, and gives its result. Operations that it leaves pending are given up when it ends. */
export const invoke = (
  { places }: Catalog,
  code: (context: TaskRunContext, input: never) => unknown,
  input: unknown,
  context: CurrentRun.RunContext
): Operation<unknown> =>
  Effect.scoped(Effect.gen(function*() {
    const parent = yield* places.parentOf(context)
    const bridge = yield* openBridge(context)
    return yield* settled(() => code(contextOf(context, parent, bridge), input as never))
  }))
