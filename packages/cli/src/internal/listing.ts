/** Prints a list as a table or as JSON. */
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Client, Runs, StorageError } from "perdure"
import type { Responses } from "perdure/http/client"
import { spanBetween, table } from "./format.ts"
import { encoded, printJson, withSuccessors } from "./json.ts"
import { note, print } from "./terminal.ts"

export interface Listing<A, Wire, I> {
  /** What the items are, in the plural. */
  readonly noun: string
  readonly schema: (responses: typeof Responses) => Schema.Schema<Wire, I>
  readonly columns: Parameters<typeof table<A>>[1]
  /** Whether its cells are for copying, and so must not be cut. */
  readonly isWhole?: boolean
}

export const printList = <A extends Wire, Wire, I>(
  { items, nextCursor }: { readonly items: ReadonlyArray<A>; readonly nextCursor?: string | undefined },
  json: boolean,
  { columns, isWhole, noun, schema }: Listing<A, Wire, I>
): Effect.Effect<void> =>
  Effect.gen(function*() {
    if (json) return yield* printJson({ items: yield* encoded((all) => Schema.Array(schema(all)), items), nextCursor })
    yield* items.length === 0 ? note(`No ${noun}.`) : print(table(items, columns, isWhole))
    if (nextCursor) yield* note(`There are more. Add: --cursor ${nextCursor}`)
  })

export const printRuns = (page: Runs.Page<Runs.Run>, json: boolean): Effect.Effect<void, StorageError, Client.Client> =>
  Effect.flatMap(withSuccessors(page.items), (items) => printList({ ...page, items }, json, {
    noun: "runs",
    schema: ({ Run }) => Run,
    columns: {
      ID: (run) => run.id,
      TASK: (run) => run.taskId,
      STATUS: (run) => run.status,
      CREATED: (run) => run.createdAt,
      TOOK: (run) => spanBetween(run.startedAt, run.finishedAt),
      TAGS: (run) => run.tags,
      ...page.items.some(({ errorSummary }) => errorSummary) && { ERROR: (run: Runs.Run) => run.errorSummary }
    }
  }))
