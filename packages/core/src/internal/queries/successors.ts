import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import type { Operation } from "../../Storage.ts"
import { Engine } from "../engine/engine.ts"
import type { RecordOf } from "../state/records.ts"
import { successorsKey } from "../transitions/successors.ts"

const PAGE = 1000

/** The ids of the successors of these runs. One that has none may be left out. */
export const successorsOf = (engine: Engine, ids: Iterable<string>): Operation<Map<string, ReadonlyArray<string>>> =>
  Effect.map(
    Effect.forEach(Arr.chunksOf(new Set(ids), PAGE), (some) => engine.reader.get({ records: some.map(successorsKey) })),
    (pages) =>
      new Map(pages.flatMap(({ records }) => records.map((row) => [row.id, (row as RecordOf<"successors">).runIds])))
  )
