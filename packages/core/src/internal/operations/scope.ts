/** `Step.scope` and `Step.patched`: how code tells a replay what the journal could not. */
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { type Branch, currentScope, inRun } from "../replay/execution/branch.ts"
import * as Eager from "../runtime/eager.ts"
import { withFiber } from "../runtime/fiber.ts"

/** A scope is no operation, so a helper that has one can be called from a step as well. */
export const inScope = <A, E, R>(
  options: () => { readonly name: string; readonly redo: boolean; readonly turn?: string | undefined },
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  inRun("Step.scope", ({ place: entry }) =>
    withFiber((fiber) => {
      const outer = currentScope.of(fiber)
      const { name, redo, turn = outer?.turn } = options()
      const names = [...outer?.names ?? [], name]
      const keys: Array<string> = []
      const redoable = outer?.redoable ?? []
      const scoped = currentScope.as({ names, redoable: redo ? [...redoable, keys] : redoable, turn }, effect)
      const noteFailure = (cause: Cause.Cause<E>) => (branch: Branch): Effect.Effect<void> =>
        Effect.sync(() => {
          if (!Cause.isInterruptedOnly(cause)) {
            const all = [...keys, ...branch.session.matcher.restOfScope({ names, entry, keys })]
            branch.execution.failureTracker.leftScope(branch, names, all, Cause.squash(cause))
          }
        })
      return redo ? Effect.onError(scoped, (cause) => inRun("Step.scope", noteFailure(cause))) : scoped
    }))

/** The first answer for a name is the run's for good. */
export const isPatched = (branch: Branch, name: string): Effect.Effect<boolean> => {
  const { session } = branch
  const key = `patch:${name}`
  const known = session.parts.patches.get(key)
  if (known !== undefined) return Effect.succeed(known)
  return Eager.map(session.matcher.hasPassed(branch), (hasPassed) => {
    if (!session.parts.patches.has(key)) {
      session.parts.patches.set(key, !hasPassed)
      session.buffer.add({ type: "patch", key, isPatched: !hasPassed })
    }
    return session.parts.patches.get(key)!
  })
}
