import { Effect, Layer, Schema } from "effect"
import { setFlagsFromString } from "node:v8"
import { runInNewContext } from "node:vm"
import { Client, Runs, RunStream, Signal } from "perdure"
import {
  childTask,
  DurableExecutionCancelledError,
  type DurableExecutor,
  type TaskExecutionSummary
} from "perdure/promise"
import { expect, onTestFinished, vi } from "vitest"
import { aborted, finish, gate, onEveryStorage, timeoutMs } from "./support.ts"

const Message = Signal.make({ name: "message", schema: Schema.String })
const Reply = RunStream.make({ name: "reply", schema: Schema.String })

const eventsOf = async (executor: DurableExecutor, execution: TaskExecutionSummary, after?: string) => {
  const events: Array<RunStream.Event<string>> = []
  for await (const event of executor.readStream(Reply, execution, { after })) events.push(event)
  return events
}

const shown = (events: ReadonlyArray<RunStream.Event<string>>) =>
  events.map((event) => event.type === "chunk" ? event.value : `-${event.cursors.length}`)

const chatOn = (executor: DurableExecutor) =>
  executor.task({
    id: "chat",
    timeoutMs,
    signals: [Message],
    run: (ctx, greeting: string) =>
      ctx.iterate("turn", [greeting], {
        while: (history) => history.at(-1) !== "bye",
        body: async (history) => {
          await ctx.write(Reply, ">")
          const text = await ctx.waitForSignal(Message)
          await ctx.step("answer", () => void [...text].map((letter) => ctx.write(Reply, letter)))
          await ctx.write(Reply, ".")
          await ctx.write(Reply, ".")
          await ctx.sleep(1)
          return [...history, text]
        }
      })
  })

onEveryStorage("async functions that live long", (test) => {
  test("are started by their first message, take each once, and write nothing twice", async ({ started }) => {
    const executor = await started()
    const to = { task: chatOn(executor), input: "hi", options: { singleton: { key: "ada" } } }
    const handle = await executor.sendSignal(Message, to, "ab")
    expect((await executor.enqueueTask(to.task, "other", to.options)).executionId).toBe(handle.executionId)
    for (const _ of [1, 2]) await executor.sendSignal(Message, handle, "c", { idempotencyKey: "once" })
    await expect(executor.sendSignal(Signal.make({ name: "message" }), handle, 1)).rejects
      .toMatchObject({ cause: { _tag: "InvalidValue" } })
    await executor.sendSignal(Message, handle.executionId, "bye")

    const events = await eventsOf(executor, handle)
    expect(shown(events).join("")).toBe(">ab..>c..>bye..")
    expect(await eventsOf(executor, handle, events[3]!.cursor)).toEqual(events.slice(4))
    const execution = await handle.getExecution()
    expect([execution.output, execution.doubts]).toEqual([["hi", "ab", "c", "bye"], undefined])
    await expect(executor.sendSignal(Message, handle, "late")).rejects
      .toMatchObject({ isRetryable: false, cause: { _tag: "InvalidRunStatus" } })
  })

  test("send once, however often they are replayed", async ({ started }) => {
    const executor = await started()
    const chat = chatOn(executor)
    const sender = executor.task({
      id: "sender",
      timeoutMs,
      run: async (ctx) => {
        const to = await ctx.sendSignal(Message, { task: chat, input: "", options: { singleton: { key: "k" } } }, "a")
        await ctx.sleep(1)
        await ctx.sendSignal(Message, to, "bye")
        return (await executor.getTaskExecutionHandle(chat, to.executionId)).waitAndGetFinishedExecution()
      }
    })
    expect((await finish(executor, sender)).output?.output).toEqual(["", "a", "bye"])
  })

  test("lose no message to a wait that has timed out, or has lost a race in a scope", async ({ started }) => {
    const executor = await started()
    const lost = gate()
    const Stop = Signal.make<string>({ name: "stop" })
    const task = executor.task({
      id: "race",
      timeoutMs,
      run: async (ctx) => {
        const none = await ctx.waitForSignal(Message, { timeoutMs: 1 })
        await ctx.step("tell", () => lost.open())
        await ctx.waitForSignal(Signal.make({ name: "go" }))
        const race = () => ctx.scope("race", () => Promise.race([ctx.waitForSignal(Stop), ctx.waitForSignal(Message)]))
        return [none, ...[await race(), await race(), await race()].sort()]
      }
    })
    const handle = await executor.enqueueTask(task)
    await lost.opened
    await executor.sendSignal(Message, handle, "a")
    await executor.sendSignal(Stop, handle, "c")
    await executor.sendSignal(Message, handle, "b")
    await executor.sendSignal(Signal.make({ name: "go" }), handle, 0)
    expect((await handle.waitAndGetFinishedExecution()).output).toEqual([undefined, "a", "b", "c"])
  })

  test("are warned of a wait that lost a race outside any scope", async ({ started }) => {
    const printed = vi.spyOn(console, "log").mockImplementation(() => {})
    onTestFinished(() => printed.mockRestore())
    const executor = await started({ logLevel: "warn" })
    const task = executor.task({
      id: "careless",
      timeoutMs,
      run: async (ctx) => {
        for (const _ of [1, 2]) await Promise.race([ctx.waitForSignal(Message), ctx.sleep(1)])
      }
    })
    await finish(executor, task)
    expect(printed.mock.calls.join()).toContain("while an earlier wait for it is pending")
  })

  test("share a child that is a singleton", async ({ started }) => {
    const executor = await started()
    const child = childTask(executor.task({ id: "child", timeoutMs, run: () => 1 }), undefined, {
      singleton: { key: "k" }
    })
    const parent = executor.parentTask({
      id: "parent",
      timeoutMs,
      runParent: () => ({ output: 0, children: [child, child] })
    })
    const [first, second] = (await finish(executor, parent)).output!.children
    expect(second).toEqual({ ...first, output: 1 })
  })

  test("retract the chunks of a try that was cut off, whose later writes reject", async ({ started }) => {
    const executor = await started()
    const late = gate<unknown>()
    let tries = 0
    const task = executor.task({
      id: "again",
      timeoutMs,
      run: (ctx) =>
        ctx.step("answer", async ({ signal }) => {
          await ctx.write(Reply, `try ${++tries}`)
          if (tries > 1) return ctx.write(Reply, 1 as never).catch(({ cause }) => cause._tag as string)
          await aborted(signal)
          late.open(await ctx.write(Reply, "late").catch(({ message }) => message))
        })
    })
    const handle = await executor.enqueueTask(task)
    for await (const _ of executor.readStream(Reply, handle)) break
    const reading = executor.readStream(Reply, handle, { signal: AbortSignal.timeout(1) })
    await expect((async () => {
      for await (const _ of reading);
    })()).rejects.toBeInstanceOf(DurableExecutionCancelledError)
    await handle.cancel()
    expect(await late.opened).toContain("cut off")
    expect((await finish(executor, task)).output).toBe("InvalidValue")

    tries = 0
    const flaky = executor.task({
      id: "flaky",
      timeoutMs,
      run: (ctx) =>
        ctx.step("answer", async () => {
          await ctx.write(Reply, `try ${++tries}`)
          if (tries === 1) throw new Error("503")
        }, { retryOptions: { maxAttempts: 1 } })
    })
    expect(shown(await eventsOf(executor, await executor.enqueueTask(flaky)))).toEqual(["try 1", "-1", "try 2"])
  })

  test("refuse a loop whose condition is async, and a bad value for a validating token", async ({ started }) => {
    const executor = await started()
    const task = executor.task({
      id: "async",
      timeoutMs,
      run: (ctx) => ctx.iterate("turn", 0, { while: (async () => false) as never, body: (n) => n })
    })
    expect((await finish(executor, task)).error?.message).toContain("What while returns must be a boolean")
    const { id } = await executor.createToken({ schema: Schema.Boolean, validate: true })
    await expect(executor.completeToken(id, "yes")).rejects.toMatchObject({ cause: { _tag: "InvalidValue" } })
    await executor.completeToken(id, true)
  })

  test("keep nothing of finished turns, and resume at the last", async ({ started, storage }) => {
    setFlagsFromString("--expose-gc")
    const collect = runInNewContext("gc") as () => void
    const first = await started({ engine: { shutdownGrace: 0 } })
    const [TURNS, reached] = [100, gate<number>()]
    const held: Array<WeakRef<object>> = []
    const loopOn = (executor: DurableExecutor, seen: Array<number>) =>
      executor.task({
        id: "loop",
        timeoutMs,
        run: (ctx) =>
          ctx.iterate(
            "turn",
            { turn: 1 },
            {
              while: ({ turn }) => turn <= TURNS,
              body: async (state) => {
                seen.push(state.turn)
                const result = await ctx.step("work", () => ({ ...state }))
                void ctx.sleep("1 day").then(() => result)
                held.push(new WeakRef(state), new WeakRef(result))
                if (state.turn === TURNS) {
                  collect()
                  reached.open(held.filter((each) => each.deref()).length)
                  await ctx.waitForSignal(Message)
                }
                return { turn: state.turn + 1 }
              }
            }
          )
      })
    const { executionId } = await first.enqueueTask(loopOn(first, []))
    expect(await reached.opened).toBeLessThan(30)
    await first.shutdown()

    const [second, seen] = [await started({ engine: { shutdownGrace: 0 } }), [] as Array<number>]
    const handle = await second.getTaskExecutionHandle(loopOn(second, seen), executionId)
    await second.sendSignal(Message, handle, "go on")
    expect((await handle.waitAndGetFinishedExecution()).output).toEqual({ turn: TURNS + 1 })
    expect(seen).toEqual([TURNS])
    const client = Layer.provide(Client.layer(), storage)
    expect((await Effect.runPromise(Effect.provide(Runs.journal(executionId), client))).length).toBeLessThan(40)
  })
})
