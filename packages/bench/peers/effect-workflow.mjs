import { ClusterWorkflowEngine, SingleRunner } from "@effect/cluster"
import { PgClient } from "@effect/sql-pg"
import { SqliteClient } from "@effect/sql-sqlite-node"
import { Activity, Workflow } from "@effect/workflow"
import { Effect, Layer, Logger, LogLevel, ManagedRuntime, Redacted, Schema } from "effect"
import { inParallel, range } from "./util.mjs"

export async function open({ url, file, work, steps }) {
  const Item = Schema.Struct({ i: Schema.Number })
  const define = (name, success) =>
    Workflow.make({ name, payload: { i: Schema.Number }, success, idempotencyKey: ({ i }) => String(i) })
  const Noop = define("Noop", Item)
  const Stepped = define("Stepped", Schema.Void)
  const step = (i) => Activity.make({ name: `step-${i}`, success: Item, execute: Effect.sync(() => work({ i })) })
  const runtime = ManagedRuntime.make(
    Layer.mergeAll(
      Noop.toLayer(({ i }) => Effect.sync(() => work({ i }))),
      Stepped.toLayer(() => Effect.forEach(range(steps), step, { discard: true }))
    ).pipe(
      Layer.provideMerge(ClusterWorkflowEngine.layer),
      Layer.provide(
        SingleRunner.layer({ runnerStorage: "memory", shardingConfig: { entityMessagePollInterval: 100 } })
      ),
      Layer.provide(url ? PgClient.layer({ url: Redacted.make(url) }) : SqliteClient.layer({ filename: file })),
      Layer.provide(Logger.minimumLogLevel(LogLevel.Error))
    )
  )
  let id = 0
  const runAll = (workflow) => (count) =>
    inParallel(count, 100, () => runtime.runPromise(workflow.execute({ i: id++ })))
  return {
    trigger: () => runtime.runPromise(Noop.execute({ i: id++ }, { discard: true })),
    drain: runAll(Noop),
    steps: runAll(Stepped),
    close: () => runtime.dispose()
  }
}
