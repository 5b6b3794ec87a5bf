/**
 * `Step.iterate`. A step opens the loop, and its key names this use of it. Each turn is a scope that begins with a step
 * of its own, which records the state and always stands right after the opening. So a replay can begin at any turn.
 */
import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import { Branch, durably, misuse, OUTLIVED_TURN } from "../replay/execution/branch.ts"
import { OperationState } from "../replay/journal.ts"
import { occurrenceIn } from "../replay/matching/matcher.ts"
import type { AnyFiber } from "../runtime/fiber.ts"
import { loopOpenedBy, tagIn, turnTag } from "../state/turns.ts"
import { recordTurn } from "../transitions/journal.ts"
import { show } from "../util/refusal.ts"
import type { Codec } from "../values/schema.ts"
import { inScope } from "./scope.ts"
import { runStep } from "./step.ts"
import { type AnyEffect, recordAfter, type StepSpec, type Try } from "./tries.ts"

export interface LoopSpec {
  readonly name: string
  readonly initial: unknown
  readonly codec: Codec | undefined
  readonly while: (state: unknown) => boolean
  readonly body: (state: unknown) => AnyEffect
}

const API = "Step.iterate"

const plainStep = (
  name: string,
  effect: AnyEffect,
  codec: Codec | undefined,
  record: StepSpec["record"]
): StepSpec => ({
  name,
  effect,
  codecs: { success: codec },
  retry: undefined,
  timeout: undefined,
  record
})

/** The record of a turn's state finishes the turns before it, and deletes the oldest of them. */
const recordState = (turn: number): StepSpec["record"] => (execution, attempt, done) => {
  const toWrite: Try["toWrite"] = (entry) => {
    if (entry.outcome.type !== "success") return attempt.toWrite(entry)
    const spent = execution.session.journal.turns.takeSpent()
    return (fence) => recordTurn(fence, { ...entry, turn }, spent)
  }
  return recordAfter(execution, { ...attempt, toWrite }, done)
}

/** A turn's forks and finalizers end with it, since a replay that begins later would not have them. */
const enclosed = (fiber: AnyFiber, body: () => AnyEffect): AnyEffect =>
  Effect.scoped(Effect.flatMap(fiber.children, (before) =>
    Effect.tap(
      Effect.suspend(body),
      () => Effect.flatMap(fiber.children, (all) => Fiber.interruptAll(all.filter((child) => !before.includes(child))))
    )))

/** Stops the run if it has not come to all that it should in this turn, or if the turn is not really over. */
const checkEnd = ({ session }: Branch, tag: string): Effect.Effect<void> => {
  const isLeft = ({ key, identity }: OperationState): boolean =>
    identity?.kind !== "sleep" && tagIn(key).startsWith(tag)
  if ([...session.sequencer.awaited.keys()].some(isLeft)) return misuse(OUTLIVED_TURN)
  return session.matcher.isSpent || session.matcher.mayEnd(tag) ? Effect.void : Effect.interrupt
}

const lostState = (name: string, turn: number): Effect.Effect<never> =>
  misuse(`Loop ${show(name)} had got to turn ${turn}, and the state of that turn has been set aside. Replay the run.`)

export const iterate = (spec: () => LoopSpec): AnyEffect =>
  durably(API, (branch, fiber) =>
    Effect.gen(function*() {
      const { name, initial, codec, while: goesOn, body } = spec()
      const { execution, session } = branch
      yield* runStep(branch, plainStep(name, Effect.void, undefined, recordAfter), fiber)
      const { place, errorPath } = branch
      const opening = place.after!.identity.key
      // A run that began on format 1 finds its records by counting, so it has to go through all its turns.
      const loop = session.matcher.hasPositions ? loopOpenedBy(opening) : undefined
      const use = occurrenceIn(opening).replace(/^.*[-~]/, "")
      let turn = loop === undefined ? 0 : session.journal.turns.turnOf(loop)
      let next: AnyEffect = turn > 1 ? lostState(name, turn) : Effect.succeed(initial)
      for (turn ||= 1;; turn++) {
        const tag = loop && turnTag(loop, turn)
        const scope = { name: `${name}${use === "1" ? "" : ` (${use})`} #${turn}`, redo: false, turn: tag }
        const begin = plainStep(`state of ${name}`, next, codec, tag ? recordState(turn) : recordAfter)
        let isLast = false
        branch.returnTo(place, errorPath)
        const state = yield* inScope(
          () => scope,
          Effect.flatMap(durably(API, (branch, fiber) => runStep(branch, begin, fiber)), (state) => {
            execution.forgetFinishedTurns(branch)
            isLast = !goesOn(state)
            return isLast ? Effect.succeed(state) : enclosed(fiber, () => body(state))
          })
        )
        if (isLast) return state
        if (tag) yield* checkEnd(branch, tag)
        next = Effect.succeed(state)
      }
    }))
