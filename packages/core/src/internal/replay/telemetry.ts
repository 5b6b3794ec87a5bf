/** The logger and the tracer of an executor's runs: they add the run's ids, keep a copy with it, and stay silent in a replay. */
import * as Arr from "effect/Array"
import * as Cause from "effect/Cause"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberRefs from "effect/FiberRefs"
import * as HashMap from "effect/HashMap"
import * as Inspectable from "effect/Inspectable"
import * as Logger from "effect/Logger"
import * as Option from "effect/Option"
import * as Tracer from "effect/Tracer"
import type { StoredLog } from "../state/log.ts"
import { maskText } from "../values/credentials.ts"
import { type Branch, branchOf, currentBranch } from "./branch.ts"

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
  session.notebook.log({ ...line, attempt: context.attempt, step: enclosure?.step?.name })
}

const isSilent = ({ execution, enclosure }: Branch): boolean => execution.session.isReplaying && !enclosure

export const runLogger = (
  loggers: Iterable<Logger.Logger<unknown, unknown>>,
  maxLines: number
): Logger.Logger<unknown, void> =>
  Logger.make((options) => {
    const branch = FiberRefs.getOrDefault(options.context, currentBranch)
    let { annotations } = options
    if (branch) {
      if (isSilent(branch)) return
      const { date, logLevel, message, cause } = options
      keep(branch, maxLines, () => {
        const parts = [...Arr.ensure(message), ...Cause.isEmpty(cause) ? [] : [Cause.pretty(cause)]]
        const text = cut(parts.map((part) => cut(part, MAX_MESSAGE)).join(" "), MAX_MESSAGE)
        return {
          at: date.getTime(),
          level: logLevel.label,
          message: text,
          annotations: keptAnnotations(options.annotations)
        }
      })
      const { runId, taskId, attempt } = branch.execution.context
      const step = branch.enclosure?.step && { step: branch.enclosure.step.name }
      annotations = HashMap.union(
        HashMap.fromIterable(Object.entries({ runId, taskId, attempt, ...step })),
        annotations
      )
    }
    for (const logger of loggers) logger.log({ ...options, annotations })
  })

export const runTracer = (base: Tracer.Tracer, maxLines: number): Tracer.Tracer =>
  Tracer.make({
    context: base.context.bind(base),
    span: (name, parent, context, links, startTime, kind, options) => {
      const span = base.span(name, parent, context, links, startTime, kind, options)
      const branch = Option.getOrUndefined(Option.map(Fiber.getCurrentFiber(), branchOf))
      if (!branch || name.startsWith("perdure.")) return span
      const { runId, taskId, attempt } = branch.execution.context
      span.attribute("perdure.run.id", runId)
      span.attribute("perdure.task.id", taskId)
      span.attribute("perdure.attempt", attempt)
      const at = branch.execution.engine.now()
      const end = span.end.bind(span)
      span.end = (endTime, exit) => {
        // A span that is never ended is never exported, and one that a replay went through was exported before.
        if (isSilent(branch)) return
        end(endTime, exit)
        if (branch.execution.session.isOver) return
        keep(branch, maxLines, () => ({
          at,
          level: Exit.isSuccess(exit) ? "INFO" : "ERROR",
          message: cut(name, MAX_MESSAGE),
          annotations: keptAnnotations([...span.attributes].filter(([key]) => !key.startsWith("perdure."))),
          duration: Number(endTime - startTime) / 1e6
        }))
      }
      return span
    }
  })
