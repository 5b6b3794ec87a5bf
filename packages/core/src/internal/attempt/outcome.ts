/** Between what a task's code gives and what is stored. */
import type * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { shown } from "../queries/view.ts"
import type { Outcome } from "../state/outcome.ts"
import { show } from "../util/refusal.ts"
import { type AnyExit, encodeOrExplain } from "../values/exit.ts"
import type { Attempt } from "./attempt.ts"

export const encodeResult = ({ execution, definition }: Attempt, exit: AnyExit): Effect.Effect<Outcome> => {
  const subject = (): string => `the ${Exit.isSuccess(exit) ? "output" : "error"} of task ${show(definition.id)}`
  return execution.reliably(encodeOrExplain(execution.engine.values, exit, definition.codecs, subject))
}

export const decodeError = ({ execution, definition }: Attempt, outcome: Outcome): Effect.Effect<unknown> =>
  execution.reliably(shown(execution.engine, outcome, definition.codecs, `an error of run ${execution.context.runId}`))
