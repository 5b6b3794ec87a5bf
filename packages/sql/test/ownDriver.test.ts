import { expect, it } from "@effect/vitest"
import { Effect } from "effect"
import { type Driver, SqlStorage } from "perdure/sql"

const offersAssume = (dialect: object) =>
  Effect.gen(function*() {
    const driver = { dialect, shared: false, transact: (_: unknown, use: any) => use({}) } as Driver
    const storage = yield* SqlStorage.make(driver)
    return yield* storage.transaction((transaction) => Effect.succeed(transaction.assume !== undefined))
  })

it.scoped("a driver is asked to compare documents only if its dialect says that it can", () =>
  Effect.gen(function*() {
    const table = (name: string) => name
    expect(yield* offersAssume({ table })).toBe(false)
    expect(yield* offersAssume({ table, comparesDocuments: true })).toBe(true)
  }))
