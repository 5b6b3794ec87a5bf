/** New runs made from old ones: from the start, or from where they failed. */
import * as Effect from "effect/Effect"
import * as Stream from "effect/Stream"
import { InvalidRunStatus } from "../../Errors.ts"
import type { ContinueOptions, ReplayOptions } from "../../types/Runs.ts"
import type { TriggerError, TriggerOptions } from "../../types/Task.ts"
import type { Definition } from "../definitions/definition.ts"
import type { Engine } from "../engine/engine.ts"
import { warnOfUnserved } from "../engine/presence.ts"
import { storedMessages } from "../queries/signals.ts"
import { recordKey } from "../state/records.ts"
import { rootOf, type RunState } from "../state/run.ts"
import { OUTDATED, type Premises, triggerSuccessor } from "../transitions/successors.ts"
import type { NewRun } from "../transitions/trigger.ts"
import { makeId } from "../util/id.ts"
import { applyOptions, discardUnused, lookUp, offload, payloadText, settingsOf } from "./prepare.ts"
import { copyEntries, type Standing, whatStands } from "./standing.ts"

/** The old run's settings, but not its version, its timing or its idempotency key. */
export const successorOf = (
  engine: Engine,
  run: RunState,
  options: ReplayOptions<unknown>
): Effect.Effect<NewRun, TriggerError> =>
  Effect.gen(function*() {
    const definition: Definition = yield* lookUp(engine, { id: run.task, codecs: {} })
    const text = "payload" in options
      ? yield* payloadText(engine, definition, options.payload)
      : yield* engine.values.textOf(run.payload, () => `the payload of run ${run.id}`)
    const { queue, chosenQueue, key, machine, tags, priority, retry, maxDuration, timeout, schedule, singleton } = run
    const kept = { queue, chosenQueue, key, machine, tags, priority, retry, maxDuration, timeout, schedule, singleton }
    const reportsTo = run.parentId === undefined
      ? run.reportsTo
      : { parent: run.parentId, root: run.reportsTo?.root ?? rootOf(run).id }
    const createdAt = engine.now()
    const settings = { ...settingsOf(definition, text), ...kept, sourceId: run.id, reportsTo }
    return yield* applyOptions(engine, { id: makeId("run", createdAt), createdAt, settings }, options, undefined)
  })

/** With premises, it gives `OUTDATED` if one of them no longer holds. */
export const launch = (
  engine: Engine,
  run: NewRun,
  { singleton }: TriggerOptions,
  premises: Premises = new Map()
): Effect.Effect<string | typeof OUTDATED, TriggerError> =>
  Effect.gen(function*() {
    const runs = yield* offload(engine, [run])
    const id = yield* engine.commit(triggerSuccessor(runs[0]!, singleton === undefined, premises))
    yield* discardUnused(engine, runs, [id === OUTDATED ? "" : id])
    yield* warnOfUnserved(engine, [run.settings])
    return id
  })

export const replay = (
  engine: Engine,
  run: RunState,
  options: ReplayOptions<unknown>
): Effect.Effect<string, TriggerError> =>
  Effect.flatMap(successorOf(engine, run, options), (next) => launch(engine, next, options)) as never

export const continueRun = (
  engine: Engine,
  run: RunState,
  { from, ...options }: ContinueOptions
): Effect.Effect<string, TriggerError | InvalidRunStatus> =>
  Effect.gen(function*() {
    const next = yield* continuationOf(engine, run, yield* whatStands(engine, run, from), options)
    return (yield* launch(engine, next, options)) as string
  })

/** The successor that goes on from what stands of a run. */
export const continuationOf = (
  engine: Engine,
  run: RunState,
  standing: Standing,
  options: TriggerOptions
): Effect.Effect<NewRun, TriggerError> =>
  Effect.gen(function*() {
    const metadata = run.metadataSize === undefined
      ? undefined
      : (yield* engine.record(recordKey("metadata", run.id)))?.value
    const next = yield* successorOf(engine, run, options)
    // Steps that are done again on purpose need new keys, or an outside service would take them for repeats.
    const keyScope = standing.cut === Infinity ? run.keyScope ?? run.id : undefined
    return {
      ...next,
      settings: { ...next.settings, keyScope, copiedAs: 2 },
      metadata: next.metadata ?? metadata,
      entries: yield* copyEntries(engine, standing),
      messages: run.mailboxes && [...yield* Stream.runCollect(storedMessages(engine, run.id))]
    }
  })
