// None of these compiles. test/compile.test.ts checks where each error points, and what it says.
import { Effect, Schema } from "effect"
import { Task } from "perdure"

const payload = Schema.Struct({ to: Schema.String })

Task.make({ id: "an option that does not exist", payload, retries: 3, run: ({ to }) => Effect.log(to) })
Task.make({ id: "a misspelt option", payload, onSucess: () => Effect.void, run: ({ to }) => Effect.log(to) })
Task.make({ id: "an option of the wrong type", payload, retry: { maxAttempts: "3" }, run: ({ to }) => Effect.log(to) })
Task.make({ id: "an async function", payload, run: async ({ to }) => to })
Task.make({ id: "an Effect in place of a function", run: Effect.log("Hello") })
Task.make({ id: "an output that does not fit", payload, success: Schema.Number, run: ({ to }) => Effect.succeed(to) })
Task.make({ id: "a hook that gives no Effect", onStart: () => console.log("Hello"), run: () => Effect.void })
