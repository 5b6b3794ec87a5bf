import { Effect, Schema } from "effect"
import { Step, Task } from "perdure"
import { SoldOut, Suppliers } from "./suppliers.ts"

/** A step or an undo that is cut off runs again with the same key, so the supplier can tell that it is a repeat. */
const request = (action: string) =>
  Effect.gen(function*() {
    const suppliers = yield* Suppliers
    return yield* suppliers.request(yield* Step.key, action)
  })

export const BookTrip = Task.make({
  id: "book-trip",
  payload: Schema.Struct({ city: Schema.String, euros: Schema.Number }),
  error: SoldOut,
  run: ({ city, euros }) =>
    Effect.gen(function*() {
      yield* Step.run("flight", request(`book a flight to ${city}`), {
        undo: (booking) => request(`cancel flight ${booking}`)
      })
      yield* Step.run("hotel", request(`book a hotel in ${city}`), {
        undo: (booking) => request(`cancel hotel ${booking}`)
      })
      yield* Step.run("payment", request(`charge ${euros} euros`), {
        undo: (charge) => request(`refund charge ${charge}`),
        undoRetry: { maxAttempts: 10 }
      })
      return yield* Step.run("car", request(`hire a car in ${city}`), { error: SoldOut })
    })
})
