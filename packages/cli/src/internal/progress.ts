/** Waits for runs, and shows how they are getting on. */
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Stream from "effect/Stream"
import type { Batch, Client, Runs } from "perdure"
import { loadCore } from "./core.ts"
import { Refusal } from "./exit.ts"
import { cut, plural, spanOf, summaryOf, valueOf } from "./format.ts"
import { printRunAsJson } from "./json.ts"
import { isInteractive, note, print, safeLine } from "./terminal.ts"

const FRAMES = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏"
const CLEAR_LINE = "\r\x1b[K"

type Show = (text: string) => Effect.Effect<void>

/** A terminal gets one line that is redrawn and at last erased. A log file gets a line for each change. */
export const progressLine: Effect.Effect<Show, never, Scope.Scope> = Effect.gen(function*() {
  const { stderr } = process
  let current = ""
  if (!isInteractive(stderr)) {
    return (text) => Effect.suspend(() => text === current ? Effect.void : note(safeLine(current = text)))
  }
  const start = performance.now()
  const draw = Effect.sync(() => {
    const elapsed = performance.now() - start
    const line = `${FRAMES[Math.floor(elapsed / 100) % FRAMES.length]} ${spanOf(elapsed)}  ${safeLine(current)}`
    stderr.write(CLEAR_LINE + cut(line, (stderr.columns || 80) - 1))
  })
  yield* Effect.addFinalizer(() => Effect.sync(() => stderr.write(CLEAR_LINE)))
  yield* Effect.forkScoped(Effect.forever(Effect.delay(draw, "100 millis")))
  return (text) => Effect.zipRight(Effect.sync(() => current = text), draw)
})

const describe = ({ attempts, divergence, id, metadata, status }: Runs.Run): string =>
  [
    id,
    status,
    status === "PENDING_VERSION" && (divergence ? `(diverged) ${divergence.message}` : "(no executor has its task)"),
    attempts.length > 1 && `attempt ${attempts.length}`,
    Object.keys(metadata).length > 0 && cut(JSON.stringify(metadata), 200)
  ].filter(Boolean).join(" ")

type Waited = Effect.Effect<void, Runs.SubscribeError | Refusal, Client.Client>

const unsuccessful = (message: string): Refusal => new Refusal({ kind: "runFailed", message })

/** Prints a run's output when it has one. With `json` it prints the run's last state, or each of its states. */
export const awaitRun = (id: string, json: "last" | "each" | false): Waited =>
  Effect.gen(function*() {
    const { Runs } = yield* loadCore
    const observer = json === "each"
      ? Effect.succeed(printRunAsJson)
      : Effect.map(progressLine, (show) => (run: Runs.Run) => show(describe(run)))
    yield* Effect.scoped(Effect.flatMap(observer, (observe) => Stream.runForEach(Runs.subscribe(id), observe)))
    const run = yield* Runs.retrieve(id)
    if (json === "last") yield* printRunAsJson(run)
    if (!run.isSuccess) {
      return yield* unsuccessful(`Run ${id} ended as ${run.status}. ${safeLine(summaryOf(run.error))}`)
    }
    if (!json && run.output !== undefined) yield* print(valueOf(run.output))
  })

/** Prints the last state of each run of a batch, in the order of its items. */
export const awaitBatch = (
  batch: Batch.BatchHandle,
  printRuns: (runs: ReadonlyArray<Runs.Run>) => Effect.Effect<void, Runs.SubscribeError, Client.Client>
): Waited =>
  Effect.gen(function*() {
    const { Runs } = yield* loadCore
    const ended = new Map<string, Runs.Run>()
    const ids = new Set(batch.runs.map(({ id }) => id))
    let failures = 0
    yield* Effect.scoped(
      Effect.flatMap(progressLine, (show) =>
        Stream.runForEachChunk(Runs.subscribe({ batch }), (runs) => {
          for (const run of runs) {
            if (!run.isCompleted) continue
            if (!run.isSuccess && !ended.has(run.id)) {
              failures++
            }
            ended.set(run.id, run)
          }
          return show(
            `${batch.id} ${ended.size} of ${ids.size} finished${failures > 0 ? `, ${failures} without success` : ""}`
          )
        }))
    )
    yield* printRuns(batch.runs.flatMap(({ id }) => ended.get(id) ?? []))
    if (failures > 0) return yield* unsuccessful(`${failures} of ${plural(ids.size, "run")} ended without success.`)
  })
