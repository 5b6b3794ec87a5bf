/** Triggering and waiting for runs. Inside a run these are durable operations, and anywhere else plain calls. */
import * as Effect from "effect/Effect"
import type { Client } from "../../types/Client.ts"
import type { TriggerError, WaitOptions } from "../../types/Task.ts"
import { discardUnused, type Item, offload, prepare } from "../commands/prepare.ts"
import type { Definition } from "../definitions/definition.ts"
import { type Engine, withEngine } from "../engine/engine.ts"
import { warnOfUnserved } from "../engine/presence.ts"
import {
  awaitRuns,
  checkedId,
  codecsFor,
  exitOf,
  getRun,
  type Reference,
  refuseInTransaction,
  taskOfHandle
} from "../queries/results.ts"
import { type Branch, branchOf, durably, unrecorded } from "../replay/execution/branch.ts"
import * as Eager from "../runtime/eager.ts"
import { spanOf, withFiber } from "../runtime/fiber.ts"
import type { CallKind } from "../state/entry.ts"
import { recordTriggers, recordWait } from "../transitions/journal.ts"
import { type NewRun, trigger } from "../transitions/trigger.ts"
import { makeId } from "../util/id.ts"
import { fingerprint } from "../util/text.ts"
import type { AnyExit } from "../values/exit.ts"
import { asFirstWritten } from "../values/richJson.ts"
import { type Answer, call, deliver, unlessOnceTaken } from "./calls.ts"

export interface Triggered {
  readonly batchId: string | undefined
  readonly ids: ReadonlyArray<string>
}

/** The caller's place in a run of this storage, if it has one. */
export const withCaller = <A, E, R>(
  use: (engine: Engine, branch: Branch | undefined) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R | Client> =>
  withEngine((engine) =>
    withFiber<A, E, R>((fiber) => {
      const branch = branchOf(fiber)
      return use(engine, branch?.execution.engine.source === engine.source ? branch : undefined)
    })
  )

export const prepareFor = (
  engine: Engine,
  items: ReadonlyArray<Item>,
  isBatch: boolean,
  runId: string | undefined
): Effect.Effect<Array<NewRun>, TriggerError> =>
  withFiber((fiber) => prepare(engine, items, isBatch, { runId, span: spanOf(fiber) }))

const triggerPlainly = Effect.fnUntraced(function*(
  engine: Engine,
  items: ReadonlyArray<Item>,
  isBatch: boolean,
  parentId: string | undefined
): Effect.fn.Return<Triggered, TriggerError> {
  const runs = yield* offload(engine, yield* prepareFor(engine, items, isBatch, parentId))
  const batchId = isBatch ? makeId("bat", engine.now()) : undefined
  const ids = yield* engine.commit(trigger({ runs, batchId, parentId }))
  yield* discardUnused(engine, runs, ids)
  yield* warnOfUnserved(engine, runs.map(({ settings }) => settings))
  return { batchId, ids }
})

/** Every trigger is checked before it is matched, so that one which is refused never takes another's record. */
const triggerDurably = <A, E>(
  branch: Branch,
  kind: CallKind,
  items: ReadonlyArray<Item>,
  holdSlot: boolean | undefined,
  decode: (answer: Answer) => Effect.Effect<A, E>
): Effect.Effect<A, E | TriggerError> => {
  const { execution } = branch
  const { engine, session } = execution
  const parentId = session.run.id
  const isBatch = kind === "batch" || kind === "children"
  const taskIds = [...new Set(items.map(({ definition }) => definition.id))]
  return Effect.flatMap(
    unrecorded(execution, "a schema", execution.reliably(prepareFor(engine, items, isBatch, parentId))),
    (prepared) =>
      call(branch, {
        kind,
        name: taskIds.join(", "),
        print: fingerprint(prepared.map(({ settings }) => asFirstWritten(settings.payload)).join()),
        holdSlot,
        info: kind === "child" || kind === "children"
          ? () => ({ type: "children", taskIds, count: items.length })
          : undefined,
        make: Effect.gen(function*() {
          const runs = yield* execution.reliably(offload(engine, prepared))
          yield* warnOfUnserved(engine, runs.map(({ settings }) => settings))
          const batchId = isBatch ? makeId("bat", engine.now()) : undefined
          return (fence, identity) =>
            recordTriggers(fence, identity, { runs, batchId, parentId, turn: branch.scope?.turn })
        })
      }, decode)
  )
}

export const triggerAll = (
  items: ReadonlyArray<Item>,
  isBatch: boolean
): Effect.Effect<Triggered, TriggerError, Client> =>
  withCaller((engine, branch) => {
    if (!branch || branch.enclosure) return triggerPlainly(engine, items, isBatch, branch?.execution.context.runId)
    return durably(
      "A trigger",
      () =>
        triggerDurably(
          branch,
          isBatch ? "batch" : "trigger",
          items,
          undefined,
          ({ call }) => Effect.succeed({ batchId: call.batchId, ids: call.targets! })
        )
    )
  })

const recordedExit = (
  branch: Branch,
  answer: Answer,
  id: string,
  definition: Definition | undefined
): Effect.Effect<AnyExit> => {
  const { execution } = branch
  const result = answer.resultOf(id)
  return Eager.flatMap(
    execution.reliably(exitOf(execution.engine, id, result.outcome!, definition?.codecs ?? {})),
    (exit) => unlessOnceTaken(branch, answer, result, exit)
  )
}

/** Gives each item's result, in the order of the items. */
export const triggerAllAndWait = (
  items: ReadonlyArray<Item>,
  isBatch: boolean,
  options: WaitOptions | undefined
): Effect.Effect<Array<AnyExit>, TriggerError, Client> =>
  withCaller((engine, branch) => {
    const definitionAt = (index: number): Definition | undefined => items[index]?.definition
    if (!branch) {
      return Effect.gen(function*() {
        yield* refuseInTransaction(engine)
        const { ids } = yield* triggerPlainly(engine, items, isBatch, undefined)
        const runs = yield* awaitRuns(engine, ids)
        return yield* Effect.forEach(
          ids,
          (id, index) => exitOf(engine, id, runs.get(id)!.outcome!, definitionAt(index)!.codecs)
        )
      })
    }
    return durably(
      isBatch ? "A waited batch" : "triggerAndWait",
      () =>
        triggerDurably(
          branch,
          isBatch ? "children" : "child",
          items,
          options?.holdSlot,
          (answer) =>
            Effect.forEach(answer.call.targets!, (id, index) =>
              Eager.map(
                recordedExit(branch, answer, id, definitionAt(index)),
                // A retry does not forget a batch: that would run its successful children again.
                (exit) => isBatch ? exit : deliver(branch, [answer.operation.key], exit)
              ))
        )
    )
  })

export const resultOf = (run: Reference, options: WaitOptions | undefined): Effect.Effect<unknown, unknown, Client> =>
  withCaller((engine, branch) =>
    Effect.gen(function*() {
      const id = yield* checkedId("run", run)
      if (!branch) {
        yield* refuseInTransaction(engine)
        const ended = (yield* awaitRuns(engine, [id])).get(id)!
        return yield* yield* exitOf(engine, id, ended.outcome!, codecsFor(engine, ended, taskOfHandle(run)))
      }
      const { execution } = branch
      const registered = Effect.option(execution.reliably(getRun(engine, id))).pipe(
        Effect.map((found) =>
          found._tag === "Some" ? engine.tasks.find(found.value.task, found.value.version) : undefined
        )
      )
      return yield* durably("Runs.result", () =>
        call(branch, {
          kind: "run",
          name: id,
          print: "",
          holdSlot: options?.holdSlot,
          info: () => ({ type: "run", runId: id }),
          make: Effect.succeed((fence, identity) => recordWait(fence, identity, { targets: [id] }))
        }, (answer) =>
          Effect.gen(function*() {
            const exit = yield* recordedExit(branch, answer, id, taskOfHandle(run) ?? (yield* registered))
            return yield* deliver(branch, [answer.operation.key], exit, true)
          })))
    })
  )
