import * as Duration from "effect/Duration"
import type { RunContext } from "../../../types/CurrentRun.ts"
import { describe } from "../../queries/view.ts"
import { rootOf, type RunState } from "../../state/run.ts"

/** A signal that is made only if somebody asks for it. */
class LazySignal {
  private controller: AbortController | undefined
  private reason: unknown

  get hasReachedCode(): boolean {
    return this.controller !== undefined && this.reason !== undefined
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController()
    if (this.reason !== undefined) this.controller.abort(this.reason)
    return this.controller.signal
  }

  abort(reason: unknown): void {
    this.reason ??= reason
    this.controller?.abort(this.reason)
  }
}

/** What a run can read about itself. */
export class RunningContext implements RunContext {
  readonly runId: string
  readonly taskId: string
  readonly version: string | undefined
  readonly queue: string
  readonly concurrencyKey: string | undefined
  readonly machine: string | undefined
  readonly batchId: string | undefined
  readonly idempotencyKey: string | undefined
  readonly schedule: RunContext["schedule"]
  readonly createdAt: Date
  readonly attempt: number
  readonly parent: RunContext["parent"]
  readonly root: RunContext["root"]
  readonly maxDuration: Duration.Duration
  tags: ReadonlyArray<string>
  previousError: unknown
  readonly #stopped = new LazySignal()
  readonly #shutDown = new LazySignal()

  constructor(run: RunState, maxDuration: number) {
    const described = describe(run)
    const root = rootOf(run)
    this.runId = run.id
    this.taskId = described.taskId
    this.version = described.version
    this.queue = described.queue
    this.concurrencyKey = described.concurrencyKey
    this.machine = described.machine
    this.batchId = described.batchId
    this.idempotencyKey = described.idempotencyKey
    this.schedule = described.schedule
    this.createdAt = described.createdAt
    this.tags = described.tags
    this.attempt = run.attempt
    this.parent = run.parentId === undefined ? undefined : { id: run.parentId, taskId: run.parentTask! }
    this.root = { id: root.id, taskId: root.task }
    this.maxDuration = maxDuration === Infinity ? Duration.infinity : Duration.millis(maxDuration)
  }

  get signal(): AbortSignal {
    return this.#stopped.signal
  }

  get shutdownSignal(): AbortSignal {
    return this.#shutDown.signal
  }

  static hasHeardOfShutdown(context: RunningContext): boolean {
    return context.#shutDown.hasReachedCode
  }

  static abort(context: RunningContext, which: "signal" | "shutdownSignal", reason: unknown): void {
    ;(which === "signal" ? context.#stopped : context.#shutDown).abort(reason)
  }
}
