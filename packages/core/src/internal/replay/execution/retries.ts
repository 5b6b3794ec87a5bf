/** Tells when `Effect.retry` is trying one step again, so that the step keeps its `Step.key`. */
import type * as Context from "effect/Context"
import type * as Schedule from "effect/Schedule"
import { haveSameServices, iterationIn } from "../../runtime/services.ts"
import { errorsIn } from "../../values/advice.ts"
import type { OperationState } from "../journal.ts"
import { newKey } from "../matching/doubts.ts"
import { occurrenceIn } from "../matching/matcher.ts"
import { labelOf } from "../matching/recordIndex.ts"
import type { Diagnostics } from "../session/diagnostics.ts"
import { deleteWhere, type IsFinished } from "../turns.ts"

/** One use of a step inside a retry or a repeat. */
export interface Use {
  /** What its `Step.key` is made of. */
  occurrence: string
  readonly operation: OperationState
  readonly effect: unknown
  /** Effect makes new services for each try, and a new `iteration` for each but the first. */
  readonly services: Context.Context<never>
  readonly iteration: Schedule.IterationMetadata
  result: "none" | "success" | { readonly error: unknown }
}

/** How many earlier uses of a name are looked at. */
const RECENT = 16

/** A schedule has no name. Its `start` is the time of its first recurrence. */
const areAlike = (a: Schedule.IterationMetadata, b: Schedule.IterationMetadata): boolean =>
  a.recurrence === b.recurrence && a.start === b.start

/**
 * Whether `earlier` may have been in the try in which `failed` was, so that `next` is `earlier` again and not `failed`.
 * If it cannot be told, the answer is yes: two steps must never share a key.
 */
const mayShareTry = (earlier: Use, failed: Use, next: Use): boolean => {
  if (earlier === failed || !areAlike(earlier.iteration, failed.iteration)) return false
  if (earlier.services === failed.services) return true
  if (next.effect === failed.effect && earlier.effect !== failed.effect) return false
  // `earlier` may be of a retry around that of `failed`, which has got just as far.
  if (earlier.iteration !== failed.iteration) return true
  return !haveSameServices(earlier.services, failed.services) && !haveSameServices(next.services, failed.services)
}

export class Retries {
  /** By label, and by the key of what a next try would follow: the step if it failed, or its predecessor if cut off. */
  private readonly unfinished = new Map<string, { readonly use: Use; readonly before: ReadonlyArray<Use> }>()
  private readonly recent = new Map<string, ReadonlyArray<Use>>()

  constructor(private readonly diagnostics: Diagnostics) {}

  begin(operation: OperationState, effect: unknown, services: Context.Context<never>): Use {
    const iteration = iterationIn(services)!
    const use: Use = { occurrence: occurrenceIn(operation.key), operation, effect, services, iteration, result: "none" }
    const label = labelOf(operation.identity!)
    const previous = this.unfinished.get(`${operation.identity!.follows}\t${label}`)
    if (previous && isRetryOf(previous.use, use)) {
      const isUnsure = previous.before.some((one) => mayShareTry(one, previous.use, use))
      if (isUnsure) this.diagnostics.warn(`key ${label}`, newKey(operation.identity!))
      else use.occurrence = previous.use.occurrence
    }
    const before = this.recent.get(label) ?? []
    this.recent.set(label, [...before.slice(1 - RECENT), use])
    for (const key of [operation.key, operation.identity!.follows]) {
      this.unfinished.set(`${key}\t${label}`, { use, before })
    }
    return use
  }

  forget(isFinished: IsFinished): void {
    deleteWhere(this.unfinished, ({ use }) => isFinished(use.operation.key))
    deleteWhere(this.recent, (uses) => isFinished(uses.at(-1)!.operation.key))
  }

  succeeded(use: Use): void {
    const { key, identity } = use.operation
    use.result = "success"
    for (const at of [key, identity!.follows]) this.unfinished.delete(`${at}\t${labelOf(identity!)}`)
  }
}

const isRetryOf = ({ result, iteration }: Use, { iteration: next }: Use): boolean => {
  if (next === iteration || next.recurrence !== iteration.recurrence + 1 || result === "success") return false
  if (iteration.recurrence > 0 && next.start !== iteration.start) return false
  // A step that was cut off has no error of its own. What a repeat goes on from is seldom an error.
  return result === "none" ? next.input instanceof Error : errorsIn(next.input).includes(result.error)
}
