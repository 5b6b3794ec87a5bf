/** `perdure check`. */
import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import type { Executor } from "perdure"
import { loadCore } from "../internal/core.ts"
import { place } from "../internal/database.ts"
import { Refusal } from "../internal/exit.ts"
import { plural, section } from "../internal/format.ts"
import { json, printJson } from "../internal/json.ts"
import { modulePath } from "../internal/module.ts"
import { replay, text } from "../internal/options.ts"
import { progressLine } from "../internal/progress.ts"
import { setUp } from "../internal/setUp.ts"
import { print, safeLine } from "../internal/terminal.ts"

const SHOWN_RUNS = 5

const verbs: Record<Executor.Finding["type"], string> = {
  diverges: "would diverge",
  warns: "would warn",
  repeats: "may do recorded work again",
  fails: "would fail",
  unchecked: "could not be checked to the end"
}

/** One edit does the same to many runs, so runs with the same finding are listed together. */
const describe = (findings: ReadonlyArray<Executor.Finding>): Array<string> => {
  const groups = new Map<string, Array<Executor.Finding>>()
  for (const finding of findings) {
    const key = JSON.stringify([finding.taskId, finding.type, finding.message])
    if (!groups.get(key)?.push(finding)) groups.set(key, [finding])
  }
  return [...groups.values()].map((group) => {
    const { message, taskId, type } = group[0]!
    const ids = group.slice(0, SHOWN_RUNS).map(({ runId }) => runId).join(", ")
    const more = group.length > SHOWN_RUNS ? ` and ${group.length - SHOWN_RUNS} more` : ""
    return section(
      safeLine(`${plural(group.length, "run")} of ${taskId} ${verbs[type]}`),
      `${safeLine(message)}\n${ids}${more}`
    )
  })
}

const summaryOf = ({ affected, checked, findings, skipped }: Executor.CheckReport): string => {
  const listed = new Set(findings.map(({ runId }) => runId)).size
  return [
    `Checked ${plural(checked, "run")}${affected === 0 ? ", and found nothing" : ""}.`,
    listed < affected && `Only the findings of the first ${listed} are listed.`,
    skipped > 0 && `Left out ${plural(skipped, "run")} whose task, version or machine label this module does not serve.`
  ].filter(Boolean).join(" ")
}

const flags = {
  replay,
  replayTimeout: text("replay-timeout", "How long a replay may go without coming to another record. Default: 10s.")
}

export const check = Command.make(
  "check",
  { module: modulePath, flags, place, json },
  ({ json, ...target }) =>
    Effect.gen(function*() {
      const { Executor } = yield* loadCore
      const use = { migrate: false, readOnly: true, otherwise: "findDev" } as const
      const { layer, options } = yield* setUp({ ...target, use })
      const report = yield* Effect.flatMap(progressLine, (show) =>
        Executor.check({
          ...options,
          onProgress: ({ checked, skipped, total }) => show(`${checked + skipped} of ${plural(total, "run")}`)
        })).pipe(Effect.scoped, Effect.provide(layer))
      yield* json ? printJson(report) : print([...describe(report.findings), summaryOf(report)].join("\n\n"))
      if (report.affected === 0) return
      return yield* new Refusal({ kind: "found", message: `This code would affect ${plural(report.affected, "run")}.` })
    })
)
