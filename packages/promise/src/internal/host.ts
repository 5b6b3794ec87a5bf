/** Owns the storage, a client on it, and between `start` and `stop` an executor. Promises meet Effect here. */
import { interruptSoon, onExit, Runner } from "#runtime"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as ExecutionStrategy from "effect/ExecutionStrategy"
import * as Exit from "effect/Exit"
import * as FiberSet from "effect/FiberSet"
import * as Layer from "effect/Layer"
import * as Option from "effect/Option"
import * as Schedule from "effect/Schedule"
import * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import * as Struct from "effect/Struct"
import { Client, Executor, type Storage } from "perdure"
import { DurableExecutionCancelledError, DurableExecutionError } from "../Errors.ts"
import type { Entry } from "./catalog.ts"
import { toError } from "./errors.ts"
import type { Settings } from "./settings.ts"

type Services = Client.Client | Storage.Storage

const shutDown = (): DurableExecutionError =>
  DurableExecutionError.nonRetryable("The executor has been shut down. Make a new one.")

const unwrap = <A>(exit: Exit.Exit<A, unknown>): A => {
  if (Exit.isSuccess(exit)) return exit.value
  throw Cause.isInterruptedOnly(exit.cause) ? shutDown() : toError(Cause.squash(exit.cause))
}

/** Builds a layer in a scope, and closes the scope if that fails. */
const open = <A, R>(
  layer: Layer.Layer<A, unknown, R>,
  scope: Scope.CloseableScope
): Effect.Effect<Runner<A>, unknown, R> =>
  Effect.onError(Scope.extend(Runner.of(layer), scope), (cause) => Scope.close(scope, Exit.failCause(cause)))

export class Host {
  /** The tasks that the executor has yet to be given. */
  private pending: Array<Entry["task"]> = []
  private running: {
    readonly runtime: Runner<Client.Client | Executor.Executor>
    readonly scope: Scope.CloseableScope
  } | undefined
  private stopping: Promise<void> | undefined
  private isClosed = false
  /** Starting, adding tasks and stopping take turns. */
  private readonly exclusively = Effect.unsafeMakeSemaphore(1).withPermits(1)

  private constructor(
    private readonly settings: Settings,
    private readonly runtime: Runner<Services>,
    private readonly scope: Scope.CloseableScope,
    /** The calls under way. */
    private readonly calls: FiberSet.FiberSet
  ) {}

  static async open(storage: Layer.Layer<Storage.Storage, unknown>, settings: Settings): Promise<Host> {
    const client = Client.layer(Struct.pick(settings.engine, "maxValueSize", "maxBatchSize", "storageTimeout"))
    const layer = client.pipe(Layer.provideMerge(storage), Layer.provideMerge(settings.services))
    return unwrap(
      await Effect.runPromiseExit(Effect.gen(function*() {
        const scope = yield* Scope.make()
        const runtime = yield* open(layer, scope)
        return new Host(settings, runtime, scope, yield* Scope.extend(FiberSet.make(), scope))
      }))
    )
  }

  /** It works until the storage is closed, so that runs can still enqueue while they finish at shutdown. */
  call<A>(effect: Effect.Effect<A, unknown, Client.Client>, signal?: AbortSignal): Promise<A> {
    const aborted = (): Error => new DurableExecutionCancelledError("The wait was aborted.", { cause: signal!.reason })
    if (this.isClosed) return Promise.reject(shutDown())
    if (signal?.aborted) return Promise.reject(aborted())
    const fiber = this.runtime.fork(effect)
    FiberSet.unsafeAdd(this.calls, fiber)
    const abort = (): void => interruptSoon(fiber)
    signal?.addEventListener("abort", abort)
    return new Promise<Exit.Exit<A, unknown>>((resolve) => onExit(fiber, resolve)).then((exit) => {
      signal?.removeEventListener("abort", abort)
      if (signal?.aborted && Exit.isInterrupted(exit)) throw aborted()
      return unwrap(exit)
    })
  }

  /** Reads a stream no faster than it is consumed, and lets go of it when the consumer or the executor stops. */
  async *read<A>(stream: Stream.Stream<A, unknown, Client.Client>, signal?: AbortSignal): AsyncGenerator<A, void> {
    const scope = await this.call(Scope.fork(this.scope, ExecutionStrategy.sequential))
    try {
      const pull = (await this.call(Scope.extend(Stream.toPull(stream), scope), signal)).pipe(
        Effect.asSome,
        Effect.catchAll(Option.match({ onNone: () => Effect.succeedNone, onSome: Effect.fail }))
      )
      for (let next; Option.isSome(next = await this.call(pull, signal));) yield* next.value
    } finally {
      await Effect.runPromise(Scope.close(scope, Exit.void))
    }
  }

  /** A trigger through the executor's own client is claimed in the same commit that stores it. */
  trigger<A>(effect: Effect.Effect<A, unknown, Client.Client>): Promise<A> {
    const client = (): Effect.Effect<A, unknown, Client.Client> =>
      this.running && !this.stopping ? Effect.provide(effect, this.running.runtime.services) : effect
    return this.call(this.pending.length > 0 ? Effect.zipRight(this.addPending, Effect.suspend(client)) : client())
  }

  add(task: Entry["task"]): void {
    if (this.stopping) throw shutDown()
    if (this.pending.push(task) > 1) return
    const adding = Effect.retry(this.addPending, {
      while: (error) => error._tag === "StorageError" && error.reason === "unavailable",
      schedule: Schedule.forever
    })
    // Tasks that are defined together are added in one write. The call rejects only if a shutdown overtakes it.
    queueMicrotask(() =>
      this.call(Effect.catchAll(adding, (error) => Effect.logError("The executor refused a task.", error))).catch(
        () => {}
      )
    )
  }

  start(): Promise<void> {
    if (this.stopping) return Promise.reject(shutDown())
    const starting = Effect.gen(this, function*() {
      if (this.running) return
      const tasks = [...this.pending]
      const scope = yield* Scope.make()
      const runtime = yield* open(Executor.layer({ ...this.settings.engine, tasks }), scope)
      this.running = { runtime, scope }
      this.pending.splice(0, tasks.length)
    })
    return this.call(
      Effect.provide(Effect.zipRight(this.exclusively(starting), this.addPending), this.runtime.services)
    )
  }

  stop(): Promise<void> {
    const stopExecutor = Effect.suspend(() => this.running ? Scope.close(this.running.scope, Exit.void) : Effect.void)
    const close = Effect.suspend(() => {
      this.isClosed = true
      return Scope.close(this.scope, Exit.void)
    })
    return this.stopping ??= this.runtime.runToExit(Effect.ensuring(this.exclusively(stopExecutor), close)).then(unwrap)
  }

  executing(): Array<string> {
    if (!this.running || this.isClosed) return []
    return this.running.runtime.runSync(Executor.executing).map(({ runId }) => runId)
  }

  private get addPending(): Effect.Effect<void, Executor.StartError> {
    const adding = Effect.gen(this, function*() {
      while (this.running && !this.stopping && this.pending.length > 0) {
        const tasks = [...this.pending]
        const added = yield* Effect.either(Effect.provide(Executor.add(tasks), this.running.runtime.services))
        // Tasks that were refused are dropped, so that they do not hold up those that come later.
        if (added._tag === "Right" || added.left._tag !== "StorageError") this.pending.splice(0, tasks.length)
        yield* added
      }
    })
    // A run that enqueues during shutdown must not queue up behind the shutdown that is waiting for it.
    return Effect.suspend(() => this.stopping ? Effect.void : this.exclusively(adding))
  }
}
