/** A payroll is worked out, waits for a person to approve it, and is then paid. */
import { Effect, Schema } from "effect"
import { Metadata, Step, Task, Token, Wait } from "perdure"

const Decision = Schema.Struct({ isApproved: Schema.Boolean })

export type Decision = typeof Decision.Type

const salaries = { Amara: 5200, Bruno: 4650, Chiyo: 6100, Dagny: 4900, Emeka: 5750 }

export const Payroll = Task.make({
  id: "payroll",
  run: () =>
    Effect.gen(function*() {
      const people = Object.entries(salaries)
      const advance = Metadata.increment("progress", 50 / people.length)

      for (const [name, salary] of people) {
        yield* Metadata.set("activity", `Working out the pay of ${name}`)
        const pay = yield* Step.run(`work out ${name}`, Effect.delay(Effect.succeed(salary), "400 millis"))
        yield* Metadata.increment("total", pay)
        yield* advance
      }

      // Whoever can read this run can now approve it. To keep those apart, send these two to the approver alone.
      const token = yield* Token.create({ schema: Decision, validate: true, timeout: "1 hour" })
      yield* Metadata.set("tokenId", token.id)
      yield* Metadata.set("accessToken", token.publicAccessToken!)
      yield* Metadata.set("activity", "Waiting for your approval")
      const { isApproved } = yield* Wait.forToken(token)
      if (!isApproved) return "Rejected. Nobody was paid."

      for (const [name] of people) {
        yield* Metadata.set("activity", `Paying ${name}`)
        yield* Step.run(`pay ${name}`, Effect.sleep("400 millis"))
        yield* advance
      }
      return `Paid ${people.length} people.`
    })
})
