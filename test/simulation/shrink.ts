/** Makes a failing scenario as small as it can be while it breaks the same rule. */
import type { Scenario } from "./scenario.ts"
import { simulate } from "./simulate.ts"

export interface Case {
  readonly seed: number
  readonly scenario: Scenario
}

/** The fields that some part of a scenario cannot do without. */
const REQUIRED = new Set(
  ("type name task body finalizer of plans plan then closer times attempts mode gaps limit period executor side skip " +
    "hasTiming locking tasks executors roots incidents rates signal sender stream").split(" ")
)
const NEVER_EMPTY = new Set(["of", "plans", "executors"])

/** A smaller scenario is scheduled differently, so it gets this many schedules in which to fail. */
const SCHEDULES = 4

const isRequired = (owner: Record<string, unknown>, field: string): boolean =>
  REQUIRED.has(field) || (field === "millis" && "type" in owner && owner.type !== "step") ||
  (field === "timeout" && owner.type === "token") || (field === "at" && "executor" in owner) ||
  (field === "delay" && "mode" in owner)

/** Each value that is this one with a part taken away, the larger parts first. */
function* smaller(value: unknown, field = ""): Generator<unknown> {
  if (Array.isArray(value)) {
    if (field !== "tasks" && value.length > (NEVER_EMPTY.has(field) ? 1 : 0)) {
      for (const index of value.keys()) yield value.toSpliced(index, 1)
    }
    for (const [index, item] of value.entries()) for (const less of smaller(item)) yield value.with(index, less)
  } else if (typeof value === "object" && value !== null) {
    const owner = value as Record<string, unknown>
    const parts = owner as { of?: Array<unknown>; body?: unknown; plans?: Array<{ body: unknown }> }
    // Without its `catch`, a branch of `all` can interrupt the others, and the program would have timing in it.
    if ("type" in owner && owner.type !== "catch") {
      yield* parts.of ?? parts.plans?.map(({ body }) => body) ?? (parts.body ? [parts.body] : [])
    }
    for (const [name, part] of Object.entries(owner)) {
      if (part !== undefined && !isRequired(owner, name)) yield { ...owner, [name]: undefined }
      for (const less of smaller(part, name)) yield { ...owner, [name]: less }
    }
  }
}

export const shrink = (failing: Case): Case => {
  const { rule } = simulate(failing.seed, failing.scenario).violation!
  let best = failing
  // It goes on from the place of the last success, and stops when a whole round has had none.
  for (let index = 0, misses = 0;; index++) {
    const candidates = [...smaller(best.scenario)] as Array<Scenario>
    if (misses >= candidates.length) return best
    const scenario = candidates[index %= candidates.length]!
    const seeds = Array.from({ length: SCHEDULES }, (_, offset) => best.seed + offset)
    const seed = seeds.find((seed) => simulate(seed, scenario).violation?.rule === rule)
    if (seed === undefined) misses++
    else [best, misses, index] = [{ seed, scenario }, 0, index - 1]
  }
}
