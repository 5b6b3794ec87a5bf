import { Context, Effect, Schema } from "effect"
import { Compose, Task, type TokenFailed } from "perdure"
import { expectTypeOf } from "vitest"

class Declined extends Schema.TaggedError<Declined>()("Declined", {}) {}
class Bank extends Context.Tag("Bank")<Bank, number>() {}
class Mail extends Context.Tag("Mail")<Mail, string>() {}

const Parse = Task.make({ id: "parse", payload: Schema.NumberFromString, run: (n) => Effect.succeed(n) })
const Charge = Task.make({ id: "charge", payload: Schema.Number, error: Declined, run: (n) => Effect.as(Bank, n > 0) })
const Show = Task.make({ id: "show", payload: Schema.Boolean, run: (done) => Effect.succeed(String(done)) })

const Pay = Compose.sequence({ id: "pay", tasks: [Parse, Charge, Show] })
expectTypeOf<Task.Input<typeof Pay>>().toEqualTypeOf<string>()
expectTypeOf<Task.Output<typeof Pay>>().toEqualTypeOf<string>()
expectTypeOf<Task.Failure<typeof Pay>>().toEqualTypeOf<Declined | Compose.PartError>()
expectTypeOf<Task.Requirements<typeof Pay>>().toEqualTypeOf<Bank>()

export const Nested = Compose.sequence({ id: "nested", tasks: [Pay, Parse] })
expectTypeOf<Task.Output<typeof Nested>>().toEqualTypeOf<number>()

// @ts-expect-error Show takes a boolean, and Parse gives a number
Compose.sequence({ id: "mismatch", tasks: [Parse, Show] })
// @ts-expect-error the mismatch is further on
Compose.sequence({ id: "late", tasks: [Parse, Charge, Parse] })
// @ts-expect-error a sequence needs a task
Compose.sequence({ id: "empty", tasks: [] })

export const Bare = Compose.parent({
  id: "bare",
  payload: Schema.NumberFromString,
  includes: [Charge, Show],
  run: (n) => Effect.succeed({ output: n, children: [Charge.item(n), Show.item(true)] })
})
type BareOutput = Task.Output<typeof Bare>
expectTypeOf<Task.Input<typeof Bare>>().toEqualTypeOf<string>()
expectTypeOf<BareOutput["output"]>().toEqualTypeOf<number>()
expectTypeOf<Extract<BareOutput["children"][1], { isSuccess: true }>["output"]>().toEqualTypeOf<string>()
expectTypeOf<Task.Requirements<typeof Bare>>().toEqualTypeOf<Bank>()

export const Finalized = Compose.parent({
  id: "finalized",
  run: (n: number) => Effect.succeed({ output: new Date(n), children: [Charge.item(n), Show.item(true)] }),
  finalize: ({ output, children: [charge, show] }) => {
    expectTypeOf(output).toEqualTypeOf<Date>()
    expectTypeOf(charge).toEqualTypeOf<Compose.Outcome<boolean, Declined>>()
    expectTypeOf(show).toEqualTypeOf<Compose.Outcome<string, never>>()
    return Effect.map(Mail, (text) => text.length)
  }
})
expectTypeOf<Task.Input<typeof Finalized>>().toEqualTypeOf<number>()
expectTypeOf<Task.Output<typeof Finalized>>().toEqualTypeOf<number>()
expectTypeOf<Task.Requirements<typeof Finalized>>().toEqualTypeOf<Mail>()

const Report = Task.make({ id: "report", run: (family: Compose.Family<number>) => Effect.as(Mail, family.output > 0) })
const run = (n: number) => Effect.succeed({ output: n, children: [1, 2].map((n) => Charge.item(n)) })
export const Reported = Compose.parent({ id: "reported", run, finalize: Report })
expectTypeOf<Task.Output<typeof Reported>>().toEqualTypeOf<boolean>()
expectTypeOf<Task.Requirements<typeof Reported>>().toEqualTypeOf<Mail>()
// @ts-expect-error the finalizer does not take a family
Compose.parent({ id: "wrong", run, finalize: Show })

const Sum = Task.make({ id: "sum", payload: Schema.Number, success: Schema.Number })
Compose.parent(Sum, {
  run: (n) => Effect.succeed({ output: n, children: n > 0 ? [Sum.item(n - 1)] : [] }),
  finalize: ({ output, children }) =>
    Effect.succeed(children.reduce((sum, child) => sum + (child.isSuccess ? child.output : 0), output))
})
// @ts-expect-error the finalizer does not give what was declared
Compose.parent(Sum, { run, finalize: () => Effect.succeed("text") })
// @ts-expect-error nor does a parent with none
Compose.parent(Sum, { run })

const Poll = Task.make({
  id: "poll",
  run: (job: string) => Effect.map(Bank, (n) => n > 0 ? { isDone: true, output: job.length } : { isDone: false })
})
export const Loop = Compose.loop({ id: "loop", task: Poll, maxIterations: 3, pause: (count) => count * 1000 })
expectTypeOf<Task.Input<typeof Loop>>().toEqualTypeOf<string>()
expectTypeOf<Task.Output<typeof Loop>>().toEqualTypeOf<Compose.LoopResult<number>>()
expectTypeOf<Task.Requirements<typeof Loop>>().toEqualTypeOf<Bank>()
expectTypeOf<Compose.DoneOutput<{ isDone: boolean }>>().toEqualTypeOf<undefined>()
expectTypeOf<Compose.DoneOutput<{ isDone: boolean; output?: number }>>().toEqualTypeOf<number | undefined>()
// @ts-expect-error Show does not say whether it is done
Compose.loop({ id: "endless", task: Show, maxIterations: 3 })

const Approval = Compose.sleeping({ id: "approval", timeout: "1d", success: Schema.Boolean, error: Declined })
expectTypeOf<Task.Output<typeof Approval>>().toEqualTypeOf<boolean>()
expectTypeOf<Extract<Task.Failure<typeof Approval>, Declined | TokenFailed>>().toEqualTypeOf<Declined>()
Compose.sequence({ id: "approved", tasks: [Show, Approval, Show] })
// @ts-expect-error it is woken with a boolean
Approval.wake("a", "yes")
// @ts-expect-error and failed with its own error
Approval.fail("a", "no")
