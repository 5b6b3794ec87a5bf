import { Context, Effect, Schema } from "effect"
import { type Compose, Step } from "perdure"
import {
  childTask,
  type CompletedChildTaskExecution,
  type CompletedTaskExecution,
  type DurableExecutor,
  type ErroredChildTaskExecution,
  type FailedTaskExecution,
  type FinalizeTaskOptions,
  type FinishedChildTaskExecution,
  type InferTaskInput,
  type InferTaskOutput,
  type ReadyTaskExecution
} from "perdure/promise"
import { expectTypeOf } from "vitest"
import * as z from "zod"

declare const executor: DurableExecutor
declare const sides: <T>(task: T) => [InferTaskInput<T>, InferTaskOutput<T>]
class Bank extends Context.Tag("Bank")<Bank, number>() {}
const timeoutMs = 1000

const length = executor.task({ id: "length", timeoutMs, run: (_, text: string) => text.length })
const show = executor.task({ id: "show", timeoutMs, run: async (_, n: number) => `#${n}` })
const bare = executor.task({ id: "bare", timeoutMs, run: () => Step.run("now", Effect.succeed(new Date())) })
expectTypeOf(sides(length)).toEqualTypeOf<[string, number]>()
expectTypeOf(sides(show)).toEqualTypeOf<[number, string]>()
expectTypeOf(sides(bare)).toEqualTypeOf<[undefined, Date]>()
// @ts-expect-error nothing would provide the service
executor.task({ id: "needy", timeoutMs, run: () => Bank })
// @ts-expect-error nor here
executor.task({ id: "needy", timeoutMs, run: (ctx) => Effect.as(Bank, ctx.attempt) })

const stepped = executor.task({ id: "stepped", timeoutMs, run: (ctx) => ctx.step("a", async ({ key }) => key.length) })
expectTypeOf(sides(stepped)).toEqualTypeOf<[undefined, number]>()

const zod = executor.inputSchema(z.string().transform(Number)).task({ id: "zod", timeoutMs, run: (_, n) => n })
const effect = executor.inputSchema(Schema.NumberFromString).task({ id: "effect", timeoutMs, run: (_, n) => n })
const parsed = executor.validateInput(async (text: string) => text.length).task({
  id: "fn",
  timeoutMs,
  run: (_, n) => n
})
expectTypeOf([sides(zod), sides(effect), sides(parsed)]).toEqualTypeOf<Array<[string, number]>>()

executor.enqueueTask(bare)
// @ts-expect-error the input is required
executor.enqueueTask(length)
// @ts-expect-error and is a string
executor.enqueueTask(length, 1)
// @ts-expect-error for a child too
childTask(length, 1)

const finished = await (await executor.enqueueTask(length, "a", { tags: ["a"] })).waitAndGetFinishedExecution()
if (finished.status === "completed") expectTypeOf(finished.output).toEqualTypeOf<number>()
else expectTypeOf(finished.error.message).toEqualTypeOf<string>()

const plain = executor.parentTask({
  id: "plain",
  timeoutMs,
  runParent: async (_, text: string) => ({
    output: text.length,
    children: [childTask(length, text), childTask(show, 1)]
  })
})
expectTypeOf(sides(plain)[0]).toEqualTypeOf<string>()
expectTypeOf(sides(plain)[1].output).toEqualTypeOf<number>()
expectTypeOf(sides(plain)[1].children[1]).toEqualTypeOf<FinishedChildTaskExecution<string>>()

const runParent = () => ({ output: 1, children: [1, 2].map((n) => childTask(show, n)) })
const byFunction = executor.parentTask({ id: "a", timeoutMs, runParent, finalize: async ({ output }) => output > 0 })
expectTypeOf(sides(byFunction)).toEqualTypeOf<[undefined, boolean]>()

const byTask = executor.parentTask({
  id: "a",
  timeoutMs,
  runParent: (ctx) => ({ output: ctx.attempt, children: [childTask(show, 1)] }),
  finalize: { id: "b", timeoutMs, run: (_, { output, children }) => children[0].output ?? output }
})
expectTypeOf(sides(byTask)).toEqualTypeOf<[undefined, string | number]>()

const byParent = executor.parentTask({
  id: "a",
  timeoutMs,
  runParent,
  finalize: {
    id: "b",
    timeoutMs,
    runParent: (_, { output }) => ({ output: new Date(output), children: [childTask(length, "a")] }),
    finalize: { id: "c", timeoutMs, run: (_, { output, children }) => children[0].output ?? output }
  }
})
expectTypeOf(sides(byParent)).toEqualTypeOf<[undefined, number | Date]>()

const byBareParent = executor.parentTask({
  id: "a",
  timeoutMs,
  runParent,
  finalize: { id: "b", timeoutMs, runParent: (_, { output }) => Effect.succeed({ output: String(output) }) }
})
expectTypeOf(sides(byBareParent)[1].output).toEqualTypeOf<string>()

expectTypeOf(sides(executor.sequentialTasks("a", [length, show, length]))).toEqualTypeOf<[string, number]>()
const checked = executor.inputSchema(Schema.NumberFromString)
expectTypeOf(sides(checked.sequentialTasks("a", [show]))).toEqualTypeOf<[string, string]>()
// @ts-expect-error length takes a string, and is given a number
executor.sequentialTasks("a", [length, length])
// @ts-expect-error as it is here
checked.sequentialTasks("a", [length])
// @ts-expect-error a sequence needs a task
executor.sequentialTasks("a", [])

const poll = executor.task({
  id: "poll",
  timeoutMs,
  run: (_, job: string) => job === "" ? { isDone: false } : { isDone: true, output: job.length }
})
expectTypeOf(sides(executor.loopingTask("a", poll, 3))).toEqualTypeOf<[string, Compose.LoopResult<number>]>()
// @ts-expect-error show does not say whether it is done
executor.loopingTask("a", show, 3)

const sleeping = executor.sleepingTask<number>({ id: "a", timeoutMs })
expectTypeOf(sides(sleeping)).toEqualTypeOf<[string, number]>()
executor.wakeupSleepingTaskExecution(sleeping, "id", { status: "completed", output: 1 })
// @ts-expect-error it is woken with a number
executor.wakeupSleepingTaskExecution(sleeping, "id", { status: "completed", output: "1" })
// @ts-expect-error only a sleeping task can be woken
executor.wakeupSleepingTaskExecution(length, "id", { status: "completed", output: 1 })

expectTypeOf(length.timeoutMs).toEqualTypeOf<number>()
const current = await (await executor.enqueueTask(length, "a")).getExecution()
if (current.status === "ready") current satisfies ReadyTaskExecution
if (current.status === "failed") current satisfies FailedTaskExecution
if (current.status === "completed") current satisfies CompletedTaskExecution<number>
const [child] = sides(plain)[1].children
if (child.status === "completed") child satisfies CompletedChildTaskExecution<number>
else child satisfies ErroredChildTaskExecution

const finalize: FinalizeTaskOptions<number, string> = { id: "b", timeoutMs, run: (_, { output }) => output.toFixed() }
expectTypeOf(sides(executor.parentTask({ id: "a", timeoutMs, runParent, finalize }))[1]).toEqualTypeOf<string>()
