/** What someone on call does after an outage: finds one order's run, and repairs all that failed. */
import * as Effect from "effect/Effect"
import { Runs, Step, Task } from "perdure"
import { drain, heap, Item, type ItemTask, start, untilNone } from "./perdure.ts"
import type { Target } from "./store.ts"
import { median } from "./workloads.ts"

const millisOf = async (job: () => Promise<unknown>): Promise<number> => {
  const from = performance.now()
  await job()
  return performance.now() - from
}

/** While the repair goes on, new runs of the same task are triggered and waited for, one at a time. */
export const outage = async (target: Target, count: number): Promise<Record<string, number>> => {
  let isDown = true
  let charges = 0
  const gateway = Effect.suspend(() => isDown ? Effect.fail("503") : Effect.succeed(charges++))
  const task: ItemTask = Task.make({ id: "charge", payload: Item, run: () => Step.run("gateway", gateway) })
  const { run, close } = await start(target, { tasks: [task] })
  try {
    let order = 0
    await run(drain(task, count, () => ({ tags: [`order:${++order}-x`] })))
    isDown = false
    const searches: Array<number> = []
    for (const n of [1, count >> 1, count]) searches.push(await millisOf(() => run(Runs.page({ search: `${n}-` }))))

    const heapBefore = heap()
    let [heapHalfway, isRepairing] = [0, true]
    const onProgress = ({ done }: Runs.RepairProgress): Effect.Effect<void> =>
      Effect.sync(() => void (heapHalfway ||= done >= count / 2 ? heap() : 0))
    const repair = Runs.continueAll({ status: "FAILED" }, { onProgress })
    const repaired = millisOf(() => run(repair)).finally(() => isRepairing = false)
    const others: Array<number> = []
    while (isRepairing) others.push(await millisOf(() => run(task.triggerAndWait({ i: 0 }))))
    const seconds = await repaired / 1000
    await run(untilNone({ status: ["QUEUED", "EXECUTING"] }))
    if (charges !== count + others.length) {
      throw new Error(`Expected ${count + others.length} charges, and saw ${charges}.`)
    }
    return { search: median(searches), seconds, heapAdded: heapHalfway - heapBefore, other: median(others) }
  } finally {
    await close()
  }
}
