import { Effect } from "effect"
import { Step, Task } from "perdure"
import { TestExecutor } from "perdure/testing"

/** A gateway that is down until `mend`, and tasks that charge through it. */
export const shop = () => {
  let isDown = true
  const charged: Array<number> = []
  const gateway = (n: number) =>
    Effect.suspend(() =>
      isDown ? Effect.fail(new Error(`HTTP 503 for order ord_${n}`)) : Effect.succeed(charged.push(n))
    )
  const charge = Task.make({ id: "charge", run: (n: number) => Step.run("gateway", gateway(n)) })
  const order = Task.make({ id: "order", run: (n: number) => charge.triggerAndWait(n) })
  const trip = Task.make({ id: "trip", run: (n: number) => order.triggerAndWait(n) })
  const batch = Task.make({
    id: "batch",
    run: (n: number) => Effect.zipRight(charge.batchTriggerAndWait([{ payload: n }]), Step.run("gateway", gateway(-n)))
  })
  const tasks = [charge, order, trip, batch]
  return {
    charge,
    order,
    trip,
    batch,
    tasks,
    charged,
    mend: Effect.map(TestExecutor.settle, () => void (isDown = false))
  }
}

export const numbered = (count: number) => Array.from({ length: count }, (_, payload) => ({ payload }))
export const FAILED = { status: "FAILED" } as const
