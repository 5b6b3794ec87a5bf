import * as Data from "effect/Data"
import { globalValue } from "effect/GlobalValue"

/** The prototype of the class in each loaded copy of Perdure. */
const prototypes = globalValue("perdure/StorageError", (): Array<object> => [])

/**
 * The storage could not do what was asked. `reason` tells the engine what to do next:
 *
 * - `conflict`: another transaction was in the way. The engine tries again at once.
 * - `unavailable`: the database is away, busy or full, or refuses a login or a right. The engine backs off and tries
 *   again. A caller that sees this has waited for `storageTimeout`, and its write may still have been committed.
 * - `rejected`: the fault is in what was asked, so trying again will not help. It ends the run that asked.
 */
export class StorageError extends Data.TaggedError("StorageError")<{
  readonly reason: "conflict" | "unavailable" | "rejected"
  readonly message: string
  readonly cause?: unknown
}> {
  // The engine tells an outage from a defect by this class, and the storage may come from another copy.
  static {
    prototypes.push(this.prototype)
    Object.defineProperty(this, Symbol.hasInstance, {
      value(this: { readonly prototype: object }, value: object): boolean {
        const accepted = prototypes.includes(this.prototype) ? prototypes : [this.prototype]
        return accepted.some((prototype) => Object.prototype.isPrototypeOf.call(prototype, value))
      }
    })
  }
}
