/** For tests that talk to a storage directly. */
import { Context, Effect, Layer, type Scope } from "effect"
import { Storage } from "perdure"

export {
  changes,
  commit,
  eventually,
  everything,
  ids,
  numbered,
  outcome,
  range,
  run
} from "../../packages/testing/src/internal/conformance/support.ts"

/** Builds a storage that stays open until the scope closes. */
export const open = <E, R>(
  layer: Layer.Layer<Storage.Storage, E, R>
): Effect.Effect<Storage.Service, E, R | Scope.Scope> => Effect.map(Layer.build(layer), Context.get(Storage.Storage))

/** Listens until the scope closes, and keeps the hints in a set that the test may clear. */
export const hear = (
  storage: Storage.Service,
  origin = "test"
): Effect.Effect<Set<Storage.Hint>, never, Scope.Scope> => {
  const heard = new Set<Storage.Hint>()
  return Effect.as(storage.listen(origin, (hints) => hints.forEach((hint) => heard.add(hint))), heard)
}
