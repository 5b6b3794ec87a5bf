/**
 * Reading, following and managing runs. Each operation takes a handle, which carries its task's types, or an id.
 *
 * @module
 */
import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import type { Client } from "./Client.ts"
import type { InvalidOption, InvalidRunStatus, NotFound, RunError } from "./Errors.ts"
import { timeOf } from "./internal/commands/options.ts"
import { type Action, repairAll } from "./internal/commands/repair.ts"
import * as rerun from "./internal/commands/rerun.ts"
import * as retention from "./internal/commands/retention.ts"
import * as names from "./internal/definitions/optionNames.ts"
import { Engine, withEngine } from "./internal/engine/engine.ts"
import { resultOf } from "./internal/operations/triggers.ts"
import { countRuns, groupFailures } from "./internal/queries/failures.ts"
import { journalOf, logsOf } from "./internal/queries/history.ts"
import { streamOf } from "./internal/queries/listing.ts"
import { checkedId, getRun, handleOf, idOf, taskOfHandle } from "./internal/queries/results.ts"
import { pageOfRuns } from "./internal/queries/runList.ts"
import { messagesOf, signalsOf } from "./internal/queries/signals.ts"
import { follow } from "./internal/queries/subscription.ts"
import { successorsOf } from "./internal/queries/successors.ts"
import { viewsOf } from "./internal/queries/view.ts"
import * as cancellation from "./internal/transitions/cancel.ts"
import * as due from "./internal/transitions/due.ts"
import * as settlement from "./internal/transitions/settle.ts"
import * as check from "./internal/util/check.ts"
import { type DurationInput, toMillis } from "./internal/util/duration.ts"
import { isId } from "./internal/util/id.ts"
import { checked } from "./internal/util/refusal.ts"
import { type Names, noteUnknown, refuseUnknown, warningOfUnknown } from "./internal/util/unknownOptions.ts"
import type { StorageError } from "./StorageError.ts"
import type * as Task from "./Task.ts"
import type { JournalItem, LogLine, Run, RunHandle } from "./types/Run.ts"
import type {
  ContinueOptions,
  FailureGroup,
  Filter,
  Page,
  PageOptions,
  RepairOptions,
  RepairReport,
  ReplayOptions,
  ScanOptions,
  Selection,
  SubscribeError
} from "./types/Runs.ts"
import type { SignalInfo, UntakenMessage } from "./types/Signal.ts"

export type {
  ContinueOptions,
  FailureGroup,
  Filter,
  Page,
  PageOptions,
  RepairOptions,
  RepairProgress,
  RepairReport,
  ReplayOptions,
  ScanOptions,
  Selection,
  SubscribeError
} from "./types/Runs.ts"

export type {
  Attempt,
  FinalStatus,
  JournalItem,
  LogLine,
  Run,
  RunDetails,
  RunHandle,
  Status,
  StepInFlight
} from "./types/Run.ts"

/** Reads a run, with all its values. */
export const retrieve = <I = unknown, A = unknown, E = unknown>(
  run: RunHandle<I, A, E> | string
): Effect.Effect<Run<I, A, E>, NotFound | StorageError, Client> =>
  withEngine((engine) =>
    getRun(engine, run).pipe(
      Effect.flatMap((stored) => viewsOf(engine, [stored], { whole: true, task: taskOfHandle(run) })),
      Effect.map(([view]) => view as Run<I, A, E>)
    )
  )

/** Waits for a run to end, and gives its output or fails as it did. Inside a run it is a durable wait. */
export const result = <A = unknown, E = unknown>(
  run: RunHandle<unknown, A, E> | string,
  options?: Task.WaitOptions
): Effect.Effect<A, E | RunError | StorageError, Client> =>
  warningOfUnknown("A wait", names.wait, options, resultOf(run, options)) as never

/**
 * Cancels a run and its unfinished descendants. They are CANCELED when this returns, and those that had started
 * clean up after that. A run that has ended is left as it is.
 */
export const cancel = (run: RunHandle | string): Effect.Effect<void, NotFound | StorageError, Client> =>
  withEngine((engine) =>
    Effect.flatMap(checkedId("run", run), (id) => Effect.asVoid(engine.commit(cancellation.cancel(id))))
  )

/**
 * Lets a run that has diverged go on. With `"new"`, the operation that its message names runs as new. With `"own"`, it
 * gets the record. The answer is kept in the journal, so later replays do not ask again.
 */
export const settle = (
  run: RunHandle | string,
  as: "new" | "own"
): Effect.Effect<void, NotFound | InvalidRunStatus | InvalidOption | StorageError, Client> =>
  withEngine((engine) =>
    Effect.gen(function*() {
      yield* checked(() => check.oneOf("the settlement", as, ["new", "own"]))
      yield* engine.commit(settlement.settle(yield* checkedId("run", run), as))
    })
  )

/** Makes a DELAYED run due after a duration from now, or at a date. With a delay of 0, it ends a step's backoff too. */
export const reschedule = (
  run: RunHandle | string,
  delay: DurationInput | Date
): Effect.Effect<void, NotFound | InvalidRunStatus | InvalidOption | StorageError, Client> =>
  withEngine((engine) =>
    Effect.gen(function*() {
      const at = yield* checked(() => timeOf("delay", delay, engine.now()))
      yield* engine.commit(due.reschedule(yield* checkedId("run", run), at))
    })
  )

/** Makes a new run of the same task on the current code, from the start. */
export const replay = <I = unknown, A = unknown, E = unknown>(
  run: RunHandle<I, A, E> | string,
  options: ReplayOptions<NoInfer<I>> = {}
): Effect.Effect<RunHandle<I, A, E>, Task.TriggerError, Client> =>
  withEngine((engine) =>
    Effect.gen(function*() {
      const stored = yield* getRun(engine, run)
      const id = yield* warningOfUnknown("Runs.replay", names.replay, options, rerun.replay(engine, stored, options))
      return handleOf(stored.task, taskOfHandle(run), id)
    })
  )

const continue_ = <I = unknown, A = unknown, E = unknown>(
  run: RunHandle<I, A, E> | string,
  options: ContinueOptions = {}
): Effect.Effect<RunHandle<I, A, E>, Task.TriggerError | InvalidRunStatus, Client> =>
  withEngine((engine) =>
    Effect.gen(function*() {
      const stored = yield* getRun(engine, run)
      const id = yield* warningOfUnknown(
        "Runs.continue",
        names.continuation,
        options,
        rerun.continueRun(engine, stored, options)
      )
      return handleOf(stored.task, taskOfHandle(run), id)
    })
  )

export {
  /** Makes a new run that keeps the results of a failed one, but for those that were undone, and goes on from there. */
  continue_ as continue
}

/** The runs of some tasks. */
export type RunOf<T extends Task.Any> = T extends unknown ? Run<Task.Input<T>, Task.Output<T>, Task.Failure<T>> : never

type Untyped = Task.Task<unknown, unknown, unknown>

/** One page of runs, newest first. Runs that arrive later do not shift the pages. Large values are `omitted`. */
export const page = <T extends Task.Any = Untyped>(
  options: Filter<T> & PageOptions = {}
): Effect.Effect<Page<RunOf<T>>, InvalidOption | StorageError, Client> =>
  withEngine((engine) =>
    warningOfUnknown("A list of runs", names.runPage, options, pageOfRuns(engine, options, options))
  ) as never

/** All matching runs, newest first, read a page at a time. Large values are `omitted`. */
export const list = <T extends Task.Any = Untyped>(
  filter: Filter<T> = {}
): Stream.Stream<RunOf<T>, InvalidOption | StorageError, Client> =>
  streamOf((options) => page({ ...filter, ...options }))

const scanning = <O extends object, A>(
  api: string,
  known: Names,
  filter: Filter,
  options: O,
  use: (engine: Engine, filter: Filter, options: O) => Effect.Effect<A, InvalidOption | StorageError>
): Effect.Effect<A, InvalidOption | StorageError, Client> =>
  withEngine((engine) => {
    noteUnknown(api, names.runFilter, filter)
    return warningOfUnknown(api, known, options, use(engine, filter, options))
  })

/** How many runs match. It reads them all, so give `upTo` where there may be millions. */
export const count = (
  filter: Filter = {},
  options: ScanOptions = {}
): Effect.Effect<number, InvalidOption | StorageError, Client> =>
  scanning("Runs.count", names.scan, filter, options, countRuns)

/** The matching runs that ended badly, grouped by task and error, the largest group first. It gives up to 1,000 groups. */
export const failures = (
  filter: Filter = {},
  options: ScanOptions = {}
): Effect.Effect<ReadonlyArray<FailureGroup>, InvalidOption | StorageError, Client> =>
  scanning("Runs.failures", names.scan, filter, options, groupFailures)

/** An action on all the runs that match a filter, newest first. A condition that it does not know is refused. */
export type ActionOnAll = (
  filter: Filter,
  options?: RepairOptions
) => Effect.Effect<RepairReport, InvalidOption | StorageError, Client>

const onAll = (action: Action): ActionOnAll => (filter, options = {}) =>
  withEngine((engine) =>
    Effect.zipRight(
      // A misspelt condition would widen the filter, and a misspelt `dryRun` would act.
      checked(() => {
        refuseUnknown(`Runs.${action}All`, names.runFilter, check.object("the filter", filter))
        refuseUnknown(`Runs.${action}All`, names.repair, check.object("the options", options))
      }),
      repairAll(engine, action, filter, options)
    )
  )

/** Cancels the matching runs, and skips those that have ended. */
export const cancelAll: ActionOnAll = onAll("cancel")

/**
 * Replays the matching runs that have ended. It is safe to repeat and to race: it skips a run that has a successor, a
 * successor that has completed, and a child that its parent or its parent's successor starts again.
 */
export const replayAll: ActionOnAll = onAll("replay")

/** Continues the matching runs that ended without success, and skips as `replayAll` does. */
export const continueAll: ActionOnAll = onAll("continue")

/**
 * The state of runs now, and again each time that they change, from whichever process. A slow consumer skips to the
 * latest state. For one run it ends with the whole final state, for a batch when all its runs have ended, and for a
 * tag never. For a batch or tag, large values are `omitted`.
 */
export const subscribe: {
  <I = unknown, A = unknown, E = unknown>(
    run: RunHandle<I, A, E> | string
  ): Stream.Stream<Run<I, A, E>, SubscribeError, Client>
  <T extends Task.Any = Untyped>(selection: Selection<T>): Stream.Stream<RunOf<T>, SubscribeError, Client>
} = (target: RunHandle | string | Selection): never =>
  Stream.unwrap(withEngine((engine) => follow(engine, target))) as never

/** A run's durable operations, in the order in which they were recorded. A step appears when it has ended. Of a loop, the last 10 finished turns are kept. */
export const journal = (
  run: RunHandle | string
): Effect.Effect<ReadonlyArray<JournalItem>, NotFound | StorageError, Client> =>
  withEngine((engine) => Effect.flatMap(getRun(engine, run), (stored) => journalOf(engine, stored)))

/**
 * The ids of the runs that replay or continue a run, the latest last and up to 100. A run that has any is repaired. For
 * several runs it gives a list for each, in one read. An id that names no run has none.
 */
export const successors: {
  (run: RunHandle | string): Effect.Effect<ReadonlyArray<string>, StorageError, Client>
  (runs: ReadonlyArray<RunHandle | string>): Effect.Effect<ReadonlyArray<ReadonlyArray<string>>, StorageError, Client>
} = (runs: RunHandle | string | ReadonlyArray<RunHandle | string>): never =>
  withEngine((engine) => {
    const ids = Arr.ensure(runs).map(idOf)
    return Effect.map(successorsOf(engine, ids.filter((id) => isId("run", id))), (found) => {
      const lists = ids.map((id) => found.get(id) ?? [])
      return Array.isArray(runs) ? lists : lists[0]
    })
  }) as never

/** The signals that a run waits for or has messages of, and those whose schemas its task has stored. */
export const signals = (
  run: RunHandle | string
): Effect.Effect<ReadonlyArray<SignalInfo>, NotFound | StorageError, Client> =>
  withEngine((engine) => Effect.flatMap(getRun(engine, run), (stored) => signalsOf(engine, stored)))

/** The messages that a run was sent and has not taken, by signal and the oldest first. They stay after it has ended. */
export const messages = (run: RunHandle | string): Stream.Stream<UntakenMessage, NotFound | StorageError, Client> =>
  Stream.unwrap(withEngine((engine) => Effect.map(getRun(engine, run), (stored) => messagesOf(engine, stored))))

/** The log lines and spans that are kept with a run. */
export const logs = (run: RunHandle | string): Effect.Effect<ReadonlyArray<LogLine>, NotFound | StorageError, Client> =>
  withEngine((engine) => Effect.flatMap(getRun(engine, run), (stored) => logsOf(engine, stored)))

/**
 * Deletes runs that ended at least `olderThan` ago, with their journals, logs and tokens, in small batches. It
 * keeps whatever a live run or a live idempotency key needs, and gives how many it deleted.
 */
export const prune = (
  options: { readonly olderThan: DurationInput }
): Effect.Effect<{ readonly runs: number; readonly tokens: number }, InvalidOption | StorageError, Client> =>
  withEngine((engine) =>
    Effect.flatMap(
      warningOfUnknown("Runs.prune", names.prune, options, checked(() => toMillis("olderThan", options.olderThan))),
      (age) => retention.prune(engine, age)
    )
  )
