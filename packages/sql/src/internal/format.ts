import * as Effect from "effect/Effect"
import { type Storage, StorageError } from "perdure"
import type { Driver, Session } from "../Driver.ts"
import { sql } from "../Statement.ts"
import { migrations, tableNames } from "./migrations.ts"

const latest = migrations.length

const refuse = (message: string): Storage.Operation<never> =>
  Effect.fail(new StorageError({ reason: "rejected", message }))

/** The format of the tables, which is 0 if there are none. */
const readFormat = ({ dialect, place }: Driver, session: Session): Storage.Operation<number> =>
  Effect.gen(function*() {
    const existing = new Set((yield* session.query(dialect.existingTables)).map(([name]) => name))
    const taken = tableNames.find((name) => existing.has(name))
    if (taken === undefined) return 0
    const foreign = refuse(
      `The table ${dialect.table(taken)} in ${place} is not Perdure's. Choose another prefix, schema or database.`
    )
    if (!existing.has("format")) return yield* foreign
    const [row] = yield* session.query(sql`SELECT perdure_format FROM ${dialect.table("format")}`).pipe(
      Effect.catchIf((error) => error.message.includes("perdure_format"), () => foreign)
    )
    if (!row) return yield* foreign
    const format = Number(row[0])
    if (format <= latest) return format
    return yield* refuse(
      `The tables in ${place} have format ${format}, and this version of Perdure reads up to format ${latest}. ` +
        "Upgrade Perdure."
    )
  })

export const check = (driver: Driver, mayMigrate: boolean, readOnly = false): Storage.Operation<"current" | "behind"> =>
  Effect.flatMap(driver.read("find", (session) => readFormat(driver, session)), (format) => {
    // Every format so far has the same tables, so an older one can be read as it is.
    if (format === latest || (readOnly && format > 0)) return Effect.succeed("current" as const)
    if (mayMigrate && !readOnly) return Effect.succeed("behind" as const)
    return refuse(
      format === 0
        ? `There are no Perdure tables in ${driver.place}. Check that this is the right place, or run the migrations.`
        : `The tables in ${driver.place} have format ${format}, and this version of Perdure needs format ${latest}. ` +
          "Run the migrations."
    )
  })

export const migrate = (driver: Driver): Storage.Operation<void> =>
  driver.transact("migration", (session) =>
    Effect.gen(function*() {
      // Another process may have done the work while this one waited for its turn.
      const format = yield* readFormat(driver, session)
      if (format === latest) return
      for (const migration of migrations.slice(format)) {
        for (const statement of migration(driver.dialect)) yield* session.execute(statement)
      }
      yield* session.execute(`DELETE FROM ${driver.dialect.table("format")}`)
      yield* session.execute(`INSERT INTO ${driver.dialect.table("format")} VALUES (${latest})`)
    }))
