import type * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import type { Hooks } from "../../types/Hooks.ts"
import type { Middleware } from "../../types/Middleware.ts"
import type { Definition, Implementation, Policies } from "../definitions/definition.ts"
import { Branch } from "../replay/execution/branch.ts"
import { Execution } from "../replay/execution/execution.ts"
import type { RunSession } from "../replay/session/session.ts"
import type { AnyFiber } from "../runtime/fiber.ts"
import type { Launcher } from "../runtime/launcher.ts"
import type { RetryPlan } from "../values/retry.ts"
import { tracing } from "./tracing.ts"

export type AnyHooks = Hooks<unknown, unknown, unknown>
export type AnyMiddleware = Middleware<never, unknown>

/** What an executor sets for all its runs. */
export interface AttemptDefaults extends Policies {
  readonly cancelTimeout: number
  readonly hookTimeout: number
  readonly hooks: ReadonlyArray<AnyHooks>
  readonly middleware: ReadonlyArray<AnyMiddleware>
}

const AROUND_THE_RUN = { label: "middleware or a hook" }

/** A run that has been claimed, with its task and its settings. The most specific wins: trigger, task, executor. */
export class Attempt {
  readonly task: Implementation
  readonly execution: Execution
  readonly retry: RetryPlan | undefined
  readonly maxDuration: number
  readonly timeout: number
  /** The executor's, and then the task's. */
  readonly hooks: ReadonlyArray<AnyHooks>
  readonly middleware: ReadonlyArray<AnyMiddleware>
  /** Its outermost fibers, the oldest first. */
  readonly fibers: Array<AnyFiber> = []
  #payload: unknown
  #body: AnyFiber | undefined

  constructor(
    readonly session: RunSession,
    readonly definition: Definition,
    readonly defaults: AttemptDefaults,
    private readonly launcher: Launcher<Branch>
  ) {
    const { run } = session
    const task = this.task = definition.implementation!
    this.retry = run.retry ?? task.retry ?? defaults.retry
    this.maxDuration = (run.maxDuration ?? task.maxDuration ?? defaults.maxDuration) || Infinity
    this.timeout = (run.timeout ?? task.timeout ?? defaults.timeout) || Infinity
    this.execution = new Execution(session, this.maxDuration, launcher.isTraced)
    this.hooks = [...defaults.hooks, task.hooks]
    this.middleware = [...launcher.isTraced ? [tracing(run)] : [], ...defaults.middleware, ...task.middleware]
  }

  get payload(): unknown {
    return this.#payload
  }

  /** The fiber of the task's own function, once that has been called. */
  get body(): AnyFiber | undefined {
    return this.#body
  }

  payloadParsed(payload: unknown): void {
    this.#payload = payload
  }

  bodyBegan(fiber: AnyFiber): void {
    this.#body = fiber
  }

  fork<A, E>(effect: Effect.Effect<A, E, unknown>): Fiber.RuntimeFiber<A, E> {
    const fiber = this.launcher.forkRun(effect, this.session.scheduler, new Branch(this.execution, AROUND_THE_RUN))
    this.fibers.push(fiber)
    return fiber
  }
}
