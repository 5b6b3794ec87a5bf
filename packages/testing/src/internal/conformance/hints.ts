import * as Effect from "effect/Effect"
import type { Storage } from "perdure"
import { type Checks, commit, eventually, expectEqual, run } from "./support.ts"

export const hints: Checks = {
  *"the hints of a write reach every other listener"(storage) {
    const heard = [new Set<Storage.Hint>(), new Set<Storage.Hint>()]
    for (const [index, set] of heard.entries()) {
      yield* storage.listen(`listener_${index}`, (given) => given.forEach((hint) => set.add(hint)))
    }
    yield* commit(storage, { runs: { inserted: [run("a")] }, hints: ["work", "held"], origin: "writer" })
    yield* eventually("the hints", () => heard.every((set) => set.has("work") && set.has("held")))
  },

  *"a listener hears nothing once its scope has closed"(storage) {
    let [closed, late, heard] = [false, 0, false]
    yield* Effect.scoped(storage.listen("gone", () => void (late += Number(closed))))
    closed = true
    yield* storage.listen("staying", (given) => void (heard ||= given.includes("timers")))
    yield* commit(storage, { runs: { inserted: [run("a")] }, hints: ["timers"] })
    yield* eventually("the hint", () => heard)
    expectEqual("calls after the scope closed", late, 0)
  },

  *"a storage that is shared ticks"(storage) {
    let ticked = false
    yield* storage.listen("listener", (given) => void (ticked ||= given.includes("tick")))
    yield* eventually("a tick", () => ticked || !storage.shared)
  }
}
