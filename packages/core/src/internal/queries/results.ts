/** Waiting for runs and reading their results, from outside a run. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { type NotFound, UsageError } from "../../Errors.ts"
import type { StorageError } from "../../StorageError.ts"
import type { Definition } from "../definitions/definition.ts"
import type { Engine } from "../engine/engine.ts"
import { readRuns } from "../engine/watcher.ts"
import * as Eager from "../runtime/eager.ts"
import { servicesOf, withFiber } from "../runtime/fiber.ts"
import type { Outcome } from "../state/outcome.ts"
import type { RunState } from "../state/run.ts"
import { type IdKind, isId } from "../util/id.ts"
import { notFound } from "../util/refusal.ts"
import { type AnyExit, type Codecs, decodeExit } from "../values/exit.ts"

/** A handle, or an id. */
export type Reference = string | { readonly id: string }

export const idOf = (reference: Reference): string =>
  typeof reference === "object" && reference !== null ? reference.id : reference

/** A handle is plain data, so that it can be logged or stored. Its task is kept beside it. */
const handleTasks = new WeakMap<object, Definition>()

export const handleOf = (
  taskId: string,
  definition: Definition | undefined,
  id: string
): { id: string; taskId: string } => {
  const handle = { id, taskId }
  if (definition) handleTasks.set(handle, definition)
  return handle
}

export const taskOfHandle = (reference: Reference): Definition | undefined =>
  typeof reference === "object" ? handleTasks.get(reference) : undefined

export const codecsFor = (engine: Engine, run: RunState, given?: Definition): Codecs =>
  (given ?? engine.tasks.find(run.task, run.version))?.codecs ?? {}

export const checkedId = (kind: "run" | "token" | "batch", reference: Reference): Effect.Effect<string, NotFound> => {
  const id: unknown = idOf(reference)
  return isId(kind.slice(0, 3) as IdKind, id) ? Effect.succeed(id) : Effect.fail(notFound(kind, String(id)))
}

export const getRun = (engine: Engine, reference: Reference): Effect.Effect<RunState, NotFound | StorageError> =>
  Effect.gen(function*() {
    const id = yield* checkedId("run", reference)
    const [run] = (yield* engine.reader.get({ runs: [id] })).runs
    return run ? run as RunState : yield* notFound("run", id)
  })

/** The result of a run. One that cannot be decoded is a failure that says so. */
export const exitOf = (
  engine: Engine,
  id: string,
  outcome: Outcome,
  codecs: Codecs
): Effect.Effect<AnyExit, StorageError> =>
  Eager.catchAll(
    decodeExit(engine.values, outcome, codecs, () => `the result of run ${id}`),
    (error) => error._tag === "InvalidValue" ? Effect.succeed(Exit.fail(error)) : Effect.fail(error)
  )

/** What a transaction has triggered cannot start until it commits, and on SQLite nothing else can move either. */
export const refuseInTransaction = (engine: Engine): Effect.Effect<void> =>
  withFiber((fiber) =>
    engine.joins(servicesOf(fiber))
      ? Effect.die(
        new UsageError({ message: "Cannot wait for a run inside a transaction. Wait after it has committed." })
      )
      : Effect.void
  )

/** Waits until each of these runs has ended. */
export const awaitRuns = (
  engine: Engine,
  ids: ReadonlyArray<string>
): Effect.Effect<ReadonlyMap<string, RunState>, NotFound | StorageError> =>
  Effect.suspend(() => {
    const pending = new Set(ids)
    const ended = new Map<string, RunState>()
    const done = Effect.unsafeMakeLatch(pending.size === 0)
    const see = (id: string, run: RunState | undefined): void => {
      if ((run && !run.outcome) || !pending.delete(id)) return
      if (run) ended.set(id, run)
      if (pending.size === 0) done.unsafeOpen()
    }
    // Observing starts before the read, so that an end between the two is not missed.
    return Effect.acquireUseRelease(
      Effect.sync(() => engine.watcher.observe(ids, see)),
      () =>
        Effect.gen(function*() {
          const runs = yield* readRuns(engine.reader, pending)
          for (const id of ids) see(id, runs.get(id))
          yield* done.await
          const missing = ids.find((id) => !ended.has(id))
          return missing === undefined ? ended : yield* notFound("run", missing)
        }),
      (stop) => Effect.sync(stop)
    )
  })
