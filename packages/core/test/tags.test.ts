import { expect } from "@effect/vitest"
import { Effect } from "effect"
import { CurrentRun, Runs, Step, Wait } from "perdure"
import { onEveryStorage } from "../../../test/support/engine.ts"
import { range, runsOf } from "../../../test/support/flow.ts"
import { childrenOf, Echo, launch, look, outputOf } from "../../../test/support/workflows.ts"

const names = (count: number) => range(count).map((index) => `tag ${index}`)

onEveryStorage("tags", (test) => {
  test("of a trigger are kept as given, and find the run", function*() {
    const tags = ["x".repeat(64), "a\0b", "O'Brien; --", "%", "🙂", "A", "a", "\ud800"]
    const runs = yield* Effect.forEach(tags, (tag) => Echo.trigger(0, { tags: [tag, tag] }))
    for (const [index, tag] of tags.entries()) {
      expect(yield* runsOf({ tag })).toMatchObject([{ id: runs[index]!.id, tags: [tag] }])
    }
  })

  test("beyond the limits are refused, and make no run", function*() {
    for (const tags of [names(11), [""], ["x".repeat(65)], [1], "one"]) {
      expect(yield* Effect.flip(Echo.trigger(0, { tags: tags as never }))).toMatchObject({ _tag: "InvalidOption" })
    }
    expect(yield* runsOf()).toEqual([])
    expect((yield* look(yield* Echo.trigger(0, { tags: names(10) }))).tags).toEqual(names(10))
  })

  test("added from inside show while the run executes, last through replays, and do not go to children", function*() {
    const run = yield* launch(
      Effect.gen(function*() {
        yield* CurrentRun.addTags("early")
        yield* Step.run("slow", Effect.zipRight(Effect.sleep("1 minute"), CurrentRun.addTags("in a step", "early")))
        yield* Wait.for("1 hour")
        yield* Echo.triggerAndWait(1)
        yield* CurrentRun.addTags("last")
        return (yield* CurrentRun.context).tags
      }),
      { tasks: [Echo] }
    )
    expect(yield* runsOf({ tag: "early" })).toMatchObject([{ id: run.id, status: "EXECUTING" }])
    expect(yield* outputOf(run, "1 day")).toEqual(["early", "in a step", "last"])
    expect(yield* runsOf({ tag: "last" })).toMatchObject([{ id: run.id, tags: ["early", "in a step", "last"] }])
    expect(yield* childrenOf(run)).toMatchObject([{ tags: [] }])
  })

  test("that would make eleven are refused together, and the run can go on", function*() {
    const run = yield* launch(
      Effect.zipRight(CurrentRun.addTags(...names(9)), Effect.flip(CurrentRun.addTags("a", "b")))
    )
    expect(yield* outputOf(run)).toMatchObject({ _tag: "InvalidOption" })
    expect((yield* Runs.retrieve(run)).tags).toEqual(names(9))
  })
})
