import * as Effect from "effect/Effect"
import * as Tracer from "effect/Tracer"
import type { Middleware } from "../../types/Middleware.ts"
import type { RunState } from "../state/run.ts"

/** Continues the trace of whoever triggered the run. */
export const tracing = ({ trace, id, task, attempt }: RunState): Middleware<never, never> => ({
  wrap: ({ next }) =>
    Effect.withSpan(next, `perdure.run ${task}`, {
      kind: "consumer",
      parent: trace && Tracer.externalSpan(trace),
      attributes: { "perdure.run.id": id, "perdure.task.id": task, "perdure.attempt": attempt },
      captureStackTrace: false
    })
})
