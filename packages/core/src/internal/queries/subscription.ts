/**
 * A subscription holds no queue of changes, only the fact that something has changed. It reads when its consumer
 * asks for more, so a slow consumer skips to the latest state.
 */
import * as Chunk from "effect/Chunk"
import * as Effect from "effect/Effect"
import * as Option from "effect/Option"
import * as Stream from "effect/Stream"
import type { Operation } from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import type { Run, RunHandle } from "../../types/Run.ts"
import type { Selection, SubscribeError } from "../../types/Runs.ts"
import type { Definition } from "../definitions/definition.ts"
import type { Engine } from "../engine/engine.ts"
import { readRuns } from "../engine/watcher.ts"
import type { RunState } from "../state/run.ts"
import { Notifier } from "../util/background.ts"
import * as check from "../util/check.ts"
import { checked } from "../util/refusal.ts"
import { escape } from "../util/text.ts"
import { getRun, taskOfHandle } from "./results.ts"
import { getBatch, tasksIn } from "./runList.ts"
import { viewsOf } from "./view.ts"

/** How far a row's `updatedAt` may lie behind the time that it becomes visible: a slow commit, or a slow clock. */
const LATENESS = 60_000
const PAGE = 200

/** Runs `pass` at once, and again after each change that `matters`, until it gives `None`. */
const onChanges = <A, E>(
  engine: Engine,
  matters: (run: RunState) => boolean,
  pass: () => Option.Option<Stream.Stream<A, E>>
): Stream.Stream<A, E> =>
  Stream.unwrapScoped(Effect.gen(function*() {
    const changed = new Notifier()
    changed.notify()
    yield* Effect.acquireRelease(
      Effect.sync(() => engine.watcher.listen((runs) => (runs?.some(matters) ?? true) && changed.notify())),
      (stop) => Effect.sync(stop)
    )
    const next = Effect.suspend(() => Effect.zipLeft(Effect.mapError(pass(), () => Option.none()), changed.wait))
    return Stream.flatten(Stream.repeatEffectOption(next))
  }))

/** Remembers what a subscriber has been shown of each run. */
class Shown {
  private readonly runs = new Map<string, Pick<Run, "revision" | "status"> & { readonly updatedAt: number }>()

  constructor(private readonly engine: Engine, private readonly whole: boolean, private readonly task?: Definition) {}

  /** A run goes between QUEUED and PENDING_VERSION with no change to its row, when an executor comes or goes. */
  news(rows: ReadonlyArray<RunState>): Operation<Array<Run>> {
    const changed = rows.filter(({ id, revision, status }) => {
      const last = this.runs.get(id)
      return last?.revision !== revision || (status === "QUEUED" && rows.length === 1)
    })
    return Effect.map(
      viewsOf(this.engine, changed, { whole: this.whole, task: this.task }),
      (runs) =>
        runs.filter(({ id, revision, status, updatedAt }) => {
          const last = this.runs.get(id)
          this.runs.set(id, { revision, status, updatedAt: updatedAt.getTime() })
          return last?.revision !== revision || last.status !== status
        })
    )
  }

  forgetBefore(time: number): void {
    for (const [id, { updatedAt }] of this.runs) if (updatedAt < time) this.runs.delete(id)
  }
}

/** Follows some runs until each has ended. A lone run is shown whole. */
const followRuns = (
  engine: Engine,
  ids: ReadonlyArray<string>,
  whole: boolean,
  task?: Definition
): Stream.Stream<Run, StorageError> =>
  Stream.suspend(() => {
    const pending = new Set(ids)
    const shown = new Shown(engine, whole, task)
    const pass = Stream.fromIterableEffect(Effect.gen(function*() {
      const rows = yield* readRuns(engine.reader, pending)
      for (const id of pending) if (rows.get(id)?.outcome || !rows.has(id)) pending.delete(id)
      return yield* shown.news([...rows.values()])
    }))
    return onChanges(engine, ({ id }) => pending.has(id), () => pending.size > 0 ? Option.some(pass) : Option.none())
  })

/** Shows every run that has the tag, and then each as it changes. */
const followTag = (engine: Engine, tag: string): Stream.Stream<Run, StorageError> =>
  Stream.suspend(() => {
    const shown = new Shown(engine, false)
    let since: number | undefined
    const pass = Stream.suspend(() => {
      const query = { tag: escape(tag), updatedSince: since, order: "ascending", limit: PAGE } as const
      if (since !== undefined) shown.forgetBefore(since)
      since = engine.now() - LATENESS
      return Stream.paginateChunkEffect(undefined as string | undefined, (after) =>
        Effect.gen(function*() {
          const rows = (yield* engine.reader.findRuns({ ...query, after })) as ReadonlyArray<RunState>
          const runs = Chunk.unsafeFromArray(yield* shown.news(rows))
          if (query.updatedSince === undefined) shown.forgetBefore(since!)
          return [runs, rows.length < PAGE ? Option.none() : Option.some(rows.at(-1)!.id)] as const
        }))
    })
    return onChanges(engine, ({ tags }) => tags?.includes(tag) === true, () => Option.some(pass))
  })

export const follow = (
  engine: Engine,
  target: RunHandle | string | Selection
): Effect.Effect<Stream.Stream<Run, StorageError>, SubscribeError> =>
  Effect.gen(function*() {
    if (typeof target !== "object" || "id" in target) {
      return followRuns(engine, [(yield* getRun(engine, target)).id], true, taskOfHandle(target))
    }
    const tasks = yield* checked(() => tasksIn(engine, target))
    const runs = "batch" in target
      ? followRuns(engine, (yield* getBatch(engine, target.batch)).runIds, false)
      : followTag(engine, yield* checked(() => check.key("tag", target.tag, 64)))
    return tasks ? Stream.filter(runs, ({ taskId }) => tasks.includes(taskId)) : runs
  })
