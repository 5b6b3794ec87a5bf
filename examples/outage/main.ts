/**
 * A payment gateway goes down, and 200 orders fail. A webhook hears of each. When the gateway is back, one call repairs
 * them all, and nobody is charged twice.
 *
 *     npx tsx examples/outage/main.ts
 */
import { FetchHttpClient, HttpBody, HttpClient } from "@effect/platform"
import { Console, Effect, Layer, Schedule } from "effect"
import { once } from "node:events"
import { createServer } from "node:http"
import type { AddressInfo } from "node:net"
import { json } from "node:stream/consumers"
import { Executor, MemoryStorage, Runs, Step, Task } from "perdure"

const ORDERS = 200

// This stands for a pager. An alert may come twice, so it goes by their ids.
const paged = new Map<string, string>()
const pager = createServer(async (request, response) => {
  const { id, message } = await json(request) as { id: string; message: string }
  paged.set(id, message)
  response.end()
})
await once(pager.listen(0, "127.0.0.1"), "listening")
const webhook = `http://127.0.0.1:${(pager.address() as AddressInfo).port}`

let isDown = true
const charged: Array<number> = []

const Order = Task.make({
  id: "order",
  run: (number: number) =>
    Step.run(
      "charge",
      Effect.suspend(() =>
        isDown ? Effect.fail(new Error(`HTTP 503 for order ${number}`)) : Effect.succeed(charged.push(number))
      )
    )
})

const Live = Executor.layer({
  tasks: [Order],
  replay: "strict",
  onAlert: ({ id, message }) =>
    Effect.flatMap(
      HttpClient.HttpClient,
      (http) => HttpClient.filterStatusOk(http).post(webhook, { body: HttpBody.unsafeJson({ id, message }) })
    )
}).pipe(Layer.provide([MemoryStorage.layer(), FetchHttpClient.layer]))

const until = (isSo: () => boolean) => Effect.repeat(Effect.void, { until: isSo, schedule: Schedule.spaced(20) })

const onCall = Effect.gen(function*() {
  yield* Order.batchTrigger(
    Array.from({ length: ORDERS }, (_, n) => ({ payload: n, options: { tags: [`order:${n}`] } }))
  )
  yield* until(() => paged.size === ORDERS)
  yield* Console.log(`The pager heard of ${paged.size} runs. The first: ${[...paged.values()][0]}`)

  const [outage] = yield* Runs.failures()
  yield* Console.log(`${outage!.count} runs of ${outage!.taskId} failed with: ${outage!.error}`)

  isDown = false
  const filter = { task: outage!.taskId, error: outage!.error }
  for (const turn of ["The repair", "A second one"]) {
    const { done, skipped } = yield* Runs.continueAll(filter, { rate: 500 })
    yield* Console.log(`${turn} continued ${done} runs, and skipped ${skipped}.`)
  }
  yield* until(() => charged.length >= ORDERS)
  yield* Console.log(`${new Set(charged).size} orders were charged, with ${charged.length} charges.`)

  const { items } = yield* Runs.page({ search: "137" })
  yield* Console.log(`Order 137 has these runs: ${items.map(({ status }) => status).join(", ")}`)
})

await Effect.runPromise(Effect.provide(onCall, Live)).finally(() => pager.close())
