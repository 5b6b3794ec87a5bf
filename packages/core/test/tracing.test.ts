import * as Resource from "@effect/opentelemetry/Resource"
import * as Tracer from "@effect/opentelemetry/Tracer"
import { expect } from "@effect/vitest"
import { SpanStatusCode } from "@opentelemetry/api"
import { BasicTracerProvider, InMemorySpanExporter, SimpleSpanProcessor } from "@opentelemetry/sdk-trace-base"
import { Effect, Layer, TestClock } from "effect"
import { Step, Task, Wait } from "perdure"
import { onEveryStorage, startExecutor } from "../../../test/support/engine.ts"
import { failing, outputOf } from "../../../test/support/workflows.ts"

const openTelemetry = () => {
  const exporter = new InMemorySpanExporter()
  const provider = new BasicTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] })
  const layer = Tracer.layer.pipe(
    Layer.provide([Layer.succeed(Tracer.OtelTracerProvider, provider), Resource.layer({ serviceName: "test" })])
  )
  const spans = () => exporter.getFinishedSpans()
  type Span = ReturnType<typeof spans>[number]
  const pathOf = (span: Span): string => {
    const parent = spans().find((other) => other.spanContext().spanId === span.parentSpanContext?.spanId)
    return parent ? `${pathOf(parent)} > ${span.name}` : span.name
  }
  return { layer, spans, paths: () => spans().map(pathOf) }
}

onEveryStorage("a trace", (test) => {
  test("goes from the trigger through attempts, steps and children", function*() {
    const { layer, spans, paths } = openTelemetry()
    const flaky = failing(1)
    const Child = Task.make({ id: "child", run: () => Step.run("ship", Effect.withSpan(Effect.void, "http")) })
    const Parent = Task.make({
      id: "parent",
      retry: { maxAttempts: 2 },
      run: () => Effect.all([Step.run("book", Effect.void), Step.run("pay", flaky), Child.triggerAndWait()])
    })
    yield* startExecutor({ tasks: [Parent, Child], replayAtEveryWait: false }, layer)
    const run = yield* Effect.provide(Effect.withSpan(Parent.trigger(), "request"), layer)
    yield* outputOf(run, "1 minute")

    const parent = "request > perdure.run parent"
    expect(paths().toSorted()).toEqual([
      "request",
      `${parent} > perdure.step book`,
      `${parent} > perdure.step pay`,
      parent,
      `${parent} > perdure.step pay`,
      `${parent} > perdure.run child > perdure.step ship > http`,
      `${parent} > perdure.run child > perdure.step ship`,
      `${parent} > perdure.run child`,
      parent
    ].toSorted())
    expect(new Set(spans().map((span) => span.spanContext().traceId)).size).toBe(1)
    const attempts = spans().filter(({ name }) => name === "perdure.run parent")
    expect(attempts.map(({ attributes, status }) => [attributes["perdure.attempt"], status.code]))
      .toEqual([[1, SpanStatusCode.ERROR], [2, SpanStatusCode.OK]])
    expect(attempts[0]!.attributes["perdure.run.id"]).toBe(run.id)
    expect(spans().find(({ name }) => name === "http")!.attributes).toMatchObject({ "perdure.task.id": "child" })
  })

  test("goes on in another executor after a wait, with no error for the park and no span twice", function*() {
    const { layer, spans, paths } = openTelemetry()
    const task = Task.make({
      id: "task",
      run: () =>
        Effect.all([Effect.withSpan(Step.run("a", Effect.void), "mine"), Wait.for("1 day"), Step.run("b", Effect.void)])
    })
    const first = yield* startExecutor({ tasks: [task] }, layer)
    const run = yield* Effect.provide(Effect.withSpan(task.trigger(), "request"), layer)
    yield* Effect.zipRight(TestClock.adjust("1 hour"), first.stop)
    yield* startExecutor({ tasks: [task] }, layer)
    yield* outputOf(run, "1 day")
    expect(spans().filter(({ status }) => status.code === SpanStatusCode.ERROR)).toEqual([])
    expect(paths().toSorted()).toEqual([
      "request",
      "request > perdure.run task",
      "request > perdure.run task",
      "request > perdure.run task > mine",
      "request > perdure.run task > mine > perdure.step a",
      "request > perdure.run task > perdure.step b"
    ])
  })

  test("of a run that was triggered outside any span is its own", function*() {
    const { layer, spans } = openTelemetry()
    const task = Task.make({ id: "task", run: () => Effect.void })
    yield* Effect.provide(Effect.withSpan(startExecutor({ tasks: [task] }), "start-up"), layer)
    for (const run of (yield* task.batchTrigger([{}, {}])).runs) yield* outputOf(run)
    expect(spans().map(({ name, parentSpanContext }) => [name, parentSpanContext]))
      .toEqual([["start-up", undefined], ["perdure.run task", undefined], ["perdure.run task", undefined]])
  })
})
