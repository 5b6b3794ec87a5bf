/** The runs of tasks that have children: parents, sequences and loops. */
import * as Effect from "effect/Effect"
import { Batch, type Client, type CurrentRun, Retry, Runs, Step, Task as Core, TooLarge } from "perdure"
import { DurableExecutionError } from "../Errors.ts"
import type { AnyTask, ChildTask, ParentTaskOptions, TaskEnqueueOptions } from "../Task.ts"
import { invoke } from "./bridge.ts"
import type { Catalog, Entry } from "./catalog.ts"
import { describe, failingAs, toFailure } from "./errors.ts"
import { patiently, type Plan, PLAN_STEP, type Progress, progressIn, readJournal } from "./journal.ts"
import { refusal, triggerOptionsOf } from "./options.ts"
import { endOf, LATE, resultOf } from "./view.ts"

type Work<A = unknown> = Effect.Effect<A, unknown, Client.Client>
export type Run = (input: unknown, context: CurrentRun.RunContext) => Work

/** Children and finalizers have retries of their own, so no failure after a task's own work is retried. */
const final = (thrown: unknown): object => Retry.final({ ...toFailure(thrown), isRetryable: false })
const late = (thrown: unknown): object => Retry.final({ ...toFailure(thrown), ...LATE })

const progressOf = (runId: string): Work<Progress> => Effect.map(readJournal(runId), progressIn)

const planOf = (catalog: Catalog, taskId: string, returned: unknown): Plan => {
  const { maxChildren, checkOutput } = catalog.limits
  if (typeof returned !== "object" || returned === null) throw refusal("What runParent returns", "an object", returned)
  const { output, children = [] } = returned as { output?: unknown; children?: ReadonlyArray<ChildTask> }
  if (!Array.isArray(children)) throw refusal("children", "an array of childTask(task, input)", children)
  if (children.length > maxChildren) {
    throw DurableExecutionError.nonRetryable(
      `Task ${
        JSON.stringify(taskId)
      } has ${children.length} children, over the maxChildrenPerTaskExecution of ${maxChildren}.`
    )
  }
  checkOutput(output, `the output of task ${JSON.stringify(taskId)}`)
  return {
    output,
    children: children.map((child: ChildTask | undefined) => {
      const { task, input, options = {} } = Object(child) as ChildTask
      catalog.check(task, input, options)
      return { taskId: task.id, input, options }
    })
  }
}

/** A recorded child whose task has since left this executor is still waited for, wherever it runs. */
const itemOf = (catalog: Catalog, { taskId, input, options }: Plan["children"][number]): Work<Batch.Item> =>
  catalog.find(taskId)?.item(input, options) ??
    Effect.sync(() => Core.ref(taskId).item(input, triggerOptionsOf(options, undefined)))

const runAll = (catalog: Catalog, { children }: Plan, runId: string): Work<Array<unknown>> =>
  Effect.gen(function*() {
    if (children.length === 0) return []
    const exits = yield* Batch.triggerAndWait(yield* Effect.forEach(children, (child) => itemOf(catalog, child)))
    const started = (yield* progressOf(runId)).children
    return exits.map((exit, index) => ({ ...started[index], ...resultOf(exit) }))
  })

const runOne = ({ task }: Entry, item: Work<Batch.Item>): Work =>
  Effect.flatMap(item, ({ payload, options }) => task.triggerAndWait(payload, options))

/** A family that is too large for one stored value is passed as its parent's id, and gathered by `withFamily`. */
const runFinalizer = (finalizer: Entry, family: object, runId: string): Work =>
  Effect.catchIf(
    runOne(finalizer, finalizer.item(family, {})),
    // This is the trigger's refusal: a finalizer's own failure is plain data, or a defect.
    (error) => error instanceof TooLarge,
    () => runOne(finalizer, finalizer.item({ familyOf: runId }, {}))
  )

/** The run of a finalizer, whichever way its input was passed. */
export const withFamily = (run: Run): Run => (input, context) =>
  Effect.gen(function*() {
    const { familyOf } = Object(input) as { readonly familyOf?: string }
    if (familyOf === undefined) return yield* run(input, context)
    const { plan, children } = yield* progressOf(familyOf)
    const ended = yield* Effect.forEach(
      children,
      (child) => Effect.map(patiently(Runs.retrieve(child.executionId)), (run) => ({ ...child, ...endOf(run) }))
    )
    return yield* run({ output: plan!.output, children: ended }, context)
  })

/**
 * `runParent` cannot be a step, because it may have steps and waits of its own. What it returns is recorded in one,
 * and a replay that finds this record does not call it.
 */
export const runParent =
  (catalog: Catalog, { runParent }: ParentTaskOptions<never>, finalizer: Entry | undefined): Run => (input, context) =>
    Effect.gen(function*() {
      const { runId, taskId } = context
      const fresh = Effect.map(
        invoke(catalog, runParent, input, context),
        (returned) => planOf(catalog, taskId, returned)
      )
      const made = (yield* progressOf(runId)).plan ?? (yield* failingAs(fresh))
      const plan = yield* failingAs(Step.run(PLAN_STEP, Effect.succeed(made)), final)
      const family = { output: plan.output, children: yield* failingAs(runAll(catalog, plan, runId), final) }
      return finalizer ? yield* failingAs(runFinalizer(finalizer, family, runId), late) : family
    })

const runPart = (catalog: Catalog, task: AnyTask, input: unknown, options?: TaskEnqueueOptions): Work =>
  failingAs(runOne(catalog.get(task), catalog.item(task, input, options)), (error) => {
    const { message, isRetryable, isInternal } = describe(error)
    const explained = `Child task ${JSON.stringify(task.id)} failed: ${message}`
    return late(new DurableExecutionError(explained, { isRetryable, isInternal }))
  })

export const runSequence = (catalog: Catalog, tasks: ReadonlyArray<AnyTask>): Run => (input) =>
  Effect.reduce(tasks, input, (previous, task) => runPart(catalog, task, previous))

export const runLoop =
  (
    catalog: Catalog,
    task: AnyTask,
    maxAttempts: number,
    sleepBefore: (attempt: number) => number | undefined
  ): Run =>
  (input) =>
    Effect.gen(function*() {
      for (let attempt = 0; attempt < maxAttempts; attempt++) {
        const result = yield* runPart(catalog, task, input, { sleepMsBeforeRun: sleepBefore(attempt) })
        const { isDone, output } = Object(result) as { isDone?: unknown; output?: unknown }
        if (isDone === true) return { isSuccess: true, output }
        if (isDone !== false) {
          return yield* Effect.fail(late(refusal("The isDone of an iteration", "a boolean", isDone)))
        }
      }
      return { isSuccess: false }
    })
