import * as Effect from "effect/Effect"
import type { Operation, Page } from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import type { Engine } from "../engine/engine.ts"
import { FINAL_STATUSES, type RunState } from "../state/run.ts"
import type { TokenState } from "../state/token.ts"
import { isOldRun, isOldToken, type Pruned, pruneRun, pruneToken } from "../transitions/prune.ts"
import type { Transition } from "../transitions/transition.ts"
import { sideBySide } from "../util/background.ts"
import { idFloor, type IdKind } from "../util/id.ts"

/** Small enough that the runs which share a commit with it are not held up. */
const PAGE = 200

interface Sweep<Row> {
  readonly kind: IdKind
  readonly find: (page: Page) => Operation<ReadonlyArray<Row>>
  readonly isOld: (row: Row, cutoff: number, now: number) => boolean
  readonly prune: (id: string, cutoff: number) => Transition<Pruned>
}

const isRefusal = ({ reason }: StorageError): boolean => reason === "rejected"

/** Goes from new to old, which puts children before their parents. */
const sweep = <Row extends { readonly id: string }>(
  engine: Engine,
  cutoff: number,
  refusals: Array<StorageError>,
  how: Sweep<Row>
): Operation<number> =>
  Effect.gen(function*() {
    let deleted = 0
    for (let before: string | undefined = idFloor(how.kind, cutoff + 1); before !== undefined;) {
      const rows: ReadonlyArray<Row> = yield* how.find({ before, order: "descending", limit: PAGE })
      const old = rows.filter((row) => how.isOld(row, cutoff, engine.now()))
      const pruneAlone = ({ id }: Row): Operation<Pruned> =>
        Effect.catchIf(
          engine.commit(how.prune(id, cutoff)),
          isRefusal,
          (error) => Effect.succeed(void refusals.push(error))
        )
      const pruned = (yield* sideBySide(old.map(pruneAlone))).filter((keys) => keys !== undefined)
      yield* engine.values.discard(pruned.flat())
      deleted += pruned.length
      before = rows.length < PAGE ? undefined : rows.at(-1)!.id
    }
    return deleted
  })

/**
 * Deletes the runs and tokens that ended at least `age` ago and that nothing needs. One that the storage
 * refuses to delete fails this, once the rest have gone.
 */
export const prune = (engine: Engine, age: number): Operation<{ readonly runs: number; readonly tokens: number }> =>
  Effect.gen(function*() {
    const cutoff = engine.now() - age
    const { reader } = engine
    const refusals: Array<StorageError> = []
    const sweepRuns = sweep(engine, cutoff, refusals, {
      kind: "run",
      find: (page) => reader.findRuns({ ...page, statuses: FINAL_STATUSES }) as Operation<ReadonlyArray<RunState>>,
      isOld: isOldRun,
      prune: pruneRun
    })
    let runs = 0
    // Deleting a run can free its parent, which this pass may have gone by already.
    for (let deleted = 1; deleted > 0; runs += deleted) deleted = yield* sweepRuns
    const tokens = yield* sweep(engine, cutoff, refusals, {
      kind: "tok",
      find: (page) => reader.findTokens(page) as Operation<ReadonlyArray<TokenState>>,
      isOld: isOldToken,
      prune: pruneToken
    })
    return refusals[0] ? yield* refusals[0] : { runs, tokens }
  })

/** For an executor, which leaves what is refused until the next time. */
export const pruneWhatCanBe = (engine: Engine, age: number): Operation<unknown> =>
  Effect.catchIf(
    prune(engine, age),
    isRefusal,
    ({ message }) => Effect.logError(`Retention could not delete all that is old. ${message}`)
  )
