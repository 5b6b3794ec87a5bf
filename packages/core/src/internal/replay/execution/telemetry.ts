/** A run's log lines and spans get its ids, are kept with it, and are dropped during a replay. */
import * as Arr from "effect/Array"
import * as Inspectable from "effect/Inspectable"
import type { Interceptors } from "../../runtime/interceptors.ts"
import type { StoredLog } from "../../state/log.ts"
import { maskText } from "../../values/credentials.ts"
import type { Branch } from "./branch.ts"

const MAX_MESSAGE = 4096
const MAX_ANNOTATION = 256
const MAX_ANNOTATIONS = 20

const cut = (value: unknown, max: number): string => {
  const text = maskText(value instanceof Error ? value.stack ?? value.message : Inspectable.toStringUnknown(value, 0))
  return text.length > max ? `${text.slice(0, max)}…` : text
}

const keptAnnotations = (all: Iterable<readonly [string, unknown]>): StoredLog["annotations"] => {
  const kept = Arr.take(all, MAX_ANNOTATIONS).map((
    [key, value]
  ) => [cut(key, MAX_ANNOTATION), cut(value, MAX_ANNOTATION)])
  return kept.length > 0 ? Object.fromEntries(kept) as Record<string, string> : undefined
}

type Line = Omit<StoredLog, "attempt" | "step">

const keep = ({ execution, enclosure }: Branch, maxLines: number, make: () => Line): void => {
  const { session, context } = execution
  if (execution.logLines > maxLines || maxLines === 0) return
  let line = make()
  if (execution.logLines++ === maxLines) {
    line = { at: line.at, level: "WARN", message: `Only the first ${maxLines} log lines and spans of a run are kept.` }
  }
  session.buffer.log({ ...line, attempt: context.attempt, step: enclosure?.step?.name })
}

const isSilent = ({ session, enclosure }: Branch): boolean => session.state.isReplaying && !enclosure

export const telemetry = (maxLines: number): Pick<Interceptors<Branch>, "log" | "span"> => ({
  log: (branch, { at, level, parts, annotations }) => {
    if (isSilent(branch)) return undefined
    keep(branch, maxLines, () => {
      const message = cut(parts().map((part) => cut(part, MAX_MESSAGE)).join(" "), MAX_MESSAGE)
      return { at, level, message, annotations: keptAnnotations(annotations) }
    })
    const { execution: { context: { runId, taskId, attempt } }, enclosure } = branch
    return { runId, taskId, attempt, ...enclosure?.step && { step: enclosure.step.name } }
  },
  span: (branch, name) => {
    if (name.startsWith("perdure.")) return undefined
    const { context, engine } = branch.execution
    const at = engine.now()
    return {
      attributes: {
        "perdure.run.id": context.runId,
        "perdure.task.id": context.taskId,
        "perdure.attempt": context.attempt
      },
      ended: ({ isSuccess, millis, attributes }) => {
        // A span that a replay goes through was exported before.
        if (isSilent(branch)) return false
        if (branch.session.isOver) return true
        keep(branch, maxLines, () => ({
          at,
          level: isSuccess ? "INFO" : "ERROR",
          message: cut(name, MAX_MESSAGE),
          annotations: keptAnnotations([...attributes].filter(([key]) => !key.startsWith("perdure."))),
          duration: millis
        }))
        return true
      }
    }
  }
})
