/** A program that the first release and the present one can both run. */
import { Effect, type Layer } from "effect"
import { appendFileSync } from "node:fs"
import { Step, type Storage, type StorageError, Task, Wait } from "perdure"
import { PgStorage } from "perdure/postgres"
import { SqliteStorage } from "perdure/sqlite"

export type Place = { readonly filename: string } | { readonly url: string; readonly schema: string }

export const storageAt = (place: Place, options: object = {}): Layer.Layer<Storage.Storage, StorageError> =>
  "url" in place ? PgStorage.layer({ ...place, ...options }) : SqliteStorage.layer({ ...place, ...options })

export interface Order {
  readonly name: string
  /** A token to wait for between the two steps. */
  readonly token?: string
  /** The executor on which the second step never ends. */
  readonly hangsOn?: string
  /** Whether the second step fails until the run is continued. */
  readonly fails?: boolean
}

/** A step has started. */
export interface Start {
  readonly order: string
  readonly step: string
  readonly by: string
  readonly key: string
}

/** Each step that starts adds a line to the file `ledger`. */
export const orderTask = (by: string, ledger: string) =>
  Task.make({
    id: "order",
    run: ({ fails, hangsOn, name, token }: Order, { runId }) =>
      Effect.gen(function*() {
        const start = (step: string) =>
          Effect.tap(Step.key, (key) => appendFileSync(ledger, `${JSON.stringify({ order: name, step, by, key })}\n`))
        yield* Step.run("charge", start("charge"))
        if (token) yield* Wait.forToken(token)
        yield* Step.run(
          "ship",
          Effect.flatMap(
            start("ship"),
            (key) =>
              hangsOn === by ? Effect.never : fails && key.startsWith(runId) ? Effect.fail("no stock") : Effect.void
          )
        )
        return by
      })
  })
