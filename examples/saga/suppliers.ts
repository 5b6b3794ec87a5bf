/** Stands in for an airline, a hotel, a bank and a car hire firm. What they have done is kept in a file. */
import { Context, type Duration, Effect, Layer, Schema } from "effect"
import { appendFileSync, readFileSync } from "node:fs"

export class SoldOut extends Schema.TaggedError<SoldOut>()("SoldOut", { what: Schema.String }) {}

export class Suppliers extends Context.Tag("Suppliers")<Suppliers, {
  /** Does something once for each key, as a payment API does, and gives its reference. */
  readonly request: (key: string, action: string) => Effect.Effect<string, SoldOut>
}>() {}

const Ledger = Schema.parseJson(Schema.Struct({ key: Schema.String, action: Schema.String }))

export const readLedger = (file: string) =>
  readFileSync(file, { encoding: "utf8", flag: "a+" }).split("\n").filter(Boolean).map((line) =>
    Schema.decodeSync(Ledger)(line)
  )

/** The bank makes a refund at once, and takes `refundDelay` to say so. */
export const suppliersLayer = (file: string, refundDelay: Duration.DurationInput) =>
  Layer.succeed(Suppliers, {
    request: (key, action) =>
      Effect.gen(function*() {
        if (action.includes("car")) {
          console.log(`${action}: sold out`)
          return yield* new SoldOut({ what: "car" })
        }
        const isRepeat = readLedger(file).some((line) => line.key === key)
        if (!isRepeat) appendFileSync(file, `${Schema.encodeSync(Ledger)({ key, action })}\n`)
        console.log(isRepeat ? `${action}: done before under this key, so not done again` : action)
        if (action.startsWith("refund")) yield* Effect.sleep(refundDelay)
        return `#${readLedger(file).findIndex((line) => line.key === key) + 1}`
      })
  })
