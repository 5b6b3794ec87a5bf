import { describe, expect, it } from "@effect/vitest"
import { Effect, Logger } from "effect"
import { Step, Task } from "perdure"
import { CrashCheck } from "perdure/testing"
import { Doubtful, HOSTILE_STEP } from "../../../test/support/doubtful.ts"

const quietly = Effect.provide(Logger.remove(Logger.defaultLogger))

describe("the crash check", () => {
  const options = { tasks: [Doubtful], scenario: Doubtful.trigger() }

  it.live("reports a doubt once, though it changes no outcome", () =>
    quietly(Effect.map(CrashCheck.verify(options), ({ doubts }) =>
      expect(doubts).toEqual([
        { point: undefined, taskId: "doubtful", hasDiverged: false, message: expect.stringContaining(HOSTILE_STEP) }
      ]))))

  it.live("says that a scenario never ends because its run diverges", () =>
    quietly(
      Effect.map(
        Effect.flip(CrashCheck.verify({ ...options, replay: "strict" })),
        ({ message }) => expect(message).toContain("has diverged")
      )
    ))

  it.live("reports the crash after which a run diverges", () =>
    quietly(Effect.gen(function*() {
      const replayed = new Set<string>()
      const Unsteady = Task.make({
        id: "unsteady",
        run: (_, { runId }) => {
          const step = Step.run("charge", Effect.void)
          return replayed.has(runId) ? Step.scope("again", step) : (replayed.add(runId), step)
        }
      })
      const scenario = Effect.zipRight(Effect.sync(() => replayed.clear()), Unsteady.trigger())
      const failure = yield* Effect.flip(CrashCheck.verify({ tasks: [Unsteady], scenario }))
      expect(failure).toMatchObject({
        message: expect.stringContaining("has diverged"),
        report: { doubts: [{ hasDiverged: true, point: { when: "after" } }] }
      })
    })))
})
