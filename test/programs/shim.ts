/**
 * Stands in for what the engine does not have yet, and gives way to the engine's own once it has. A scope is only a
 * prefix of step names here, `redo` does nothing, and a patch is always on.
 */
import { Effect, FiberRef } from "effect"
import { Executor as RealExecutor, Runs as RealRuns, Step as RealStep } from "perdure"

const prefix = FiberRef.unsafeMake("")

const standIn = {
  ...RealStep,
  run:
    ((name, effect, options) =>
      FiberRef.getWith(prefix, (scope) => RealStep.run(scope + name, effect, options))) as RealStep.Runner,
  scope: <A, E, R>(name: string, effect: Effect.Effect<A, E, R>, _options?: { readonly redo?: boolean | undefined }) =>
    Effect.locallyWith(effect, prefix, (scope) => `${scope}${name}/`),
  patched: (_name: string): Effect.Effect<boolean> => Effect.succeed(true)
}

export const Step = ("scope" in RealStep ? RealStep : standIn) as typeof standIn

export const Executor = {
  layer: RealExecutor.layer as <T extends RealExecutor.Options["tasks"][number]>(
    options: RealExecutor.Options<T, never> & { readonly replay: "strict" | "warn" }
  ) => ReturnType<typeof RealExecutor.layer<T>>
}

export const Runs = {
  result: RealRuns.result,
  retrieve: (id: string) =>
    Effect.map(RealRuns.retrieve(id), (run) => ({
      divergence: undefined as { readonly message: string } | undefined,
      doubts: [] as ReadonlyArray<{ readonly message: string }>,
      ...run
    }))
}
