/**
 * One service, three customers. Acme sends a large import, and the others are served at once all the same. Each
 * customer also has a schedule of its own.
 *
 *     npx tsx examples/tenants/main.ts
 */
import { Console, Effect, Layer, Option, Schema, Stream } from "effect"
import { Executor, MemoryStorage, Runs, Schedules, Task, TaskQueue } from "perdure"

const customers = [
  { name: "acme", timeZone: "America/New_York", contacts: 8 },
  { name: "birch", timeZone: "Europe/Berlin", contacts: 2 },
  { name: "cedar", timeZone: "Asia/Tokyo", contacts: 1 }
]

// Each customer makes one call at a time. The CRM allows the whole service four calls a second.
const crm = TaskQueue.make({ name: "crm", concurrencyLimit: 1, rateLimit: { limit: 4, period: "1 second" } })

const began = Date.now()
const say = (text: string) => Effect.suspend(() => Console.log(`${((Date.now() - began) / 1000).toFixed(1)}s  ${text}`))

const SyncContact = Task.make({
  id: "sync-contact",
  payload: Schema.Struct({ customer: Schema.String, contact: Schema.Number }),
  queue: crm,
  run: ({ customer, contact }) => Effect.zipRight(say(`${customer}: syncing contact ${contact}`), Effect.sleep(50))
})

const SendDigest = Task.make({
  id: "send-digest",
  payload: Schema.Struct({ customer: Schema.String }),
  run: ({ customer }) => say(`${customer}: digest sent`)
})

const importContacts = Effect.gen(function*() {
  yield* Console.log("Acme's contacts are first in the queue, but customers take turns:")
  yield* SyncContact.batchTriggerAndWait(
    customers.flatMap(({ name, contacts }) =>
      Array.from({ length: contacts }, (_, index) => ({
        payload: { customer: name, contact: index + 1 },
        options: { concurrencyKey: name }
      }))
    )
  )
})

const scheduleDigest = ({ name, timeZone }: (typeof customers)[number], cron: string) =>
  Schedules.upsert(SendDigest, {
    id: `digest:${name}`,
    cron,
    timeZone,
    payload: { customer: name },
    options: { tags: [name] }
  })

const sendDigests = Effect.gen(function*() {
  yield* Console.log("\nEach customer gets a digest at 08:00 in its own zone:")
  for (const customer of customers) {
    const { id, timeZone, nextAt } = yield* scheduleDigest(customer, "0 8 * * *")
    yield* Console.log(`${id} (${timeZone}) is next due at ${nextAt?.toISOString()}`)
  }

  yield* Console.log("\nCedar wants one every second, and thinks better of it after the first:")
  const { id } = yield* scheduleDigest(customers[2]!, "* * * * * *")
  const first = yield* Runs.subscribe({ tag: "cedar" }).pipe(Stream.filter((run) => run.isSuccess), Stream.runHead)
  yield* Schedules.pause(id)
  yield* Console.log(`${id} is paused. Its tick was ${Option.getOrThrow(first).schedule?.scheduledAt.toISOString()}`)
})

const Live = Executor.layer({ tasks: [SyncContact, SendDigest], replay: "strict" }).pipe(
  Layer.provide(MemoryStorage.layer())
)

await Effect.runPromise(Effect.provide(Effect.zipRight(importContacts, sendDigests), Live))
