import * as Effect from "effect/Effect"
import type { Storage, StorageError } from "perdure"

export const atomically = <S, A, E, R>(steps: {
  readonly begin: Storage.Operation<S>
  readonly body: (begun: S) => Effect.Effect<A, E, R>
  readonly commit: (begun: S) => Storage.Operation<unknown>
  readonly rollback: (begun: S) => Storage.Operation<unknown>
}): Effect.Effect<A, E | StorageError, R> =>
  Effect.uninterruptibleMask((restore) =>
    Effect.flatMap(steps.begin, (begun) =>
      restore(Effect.suspend(() => steps.body(begun))).pipe(
        Effect.tap(() => steps.commit(begun)),
        // The first failure is the one to report. A rollback fails when the database has already done it.
        Effect.onError(() => Effect.ignore(steps.rollback(begun)))
      ))
  )
