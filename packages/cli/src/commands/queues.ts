/** `perdure queues` and `perdure schedules`. */
import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import { Schedules, TaskQueue } from "perdure"
import { connected, place } from "../internal/database.ts"
import { spanOf } from "../internal/format.ts"
import { group } from "../internal/help.ts"
import { json, printJson } from "../internal/json.ts"
import { printList } from "../internal/listing.ts"
import { argument } from "../internal/options.ts"
import { print } from "../internal/terminal.ts"

const listQueues = Command.make(
  "list",
  { place, json },
  ({ json, place }) =>
    Effect.flatMap(TaskQueue.list, (items) =>
      printList({ items }, json, {
        noun: "queues",
        schema: ({ Queue }) => Queue,
        columns: {
          NAME: (queue) => queue.name,
          STATE: (queue) => queue.isPaused ? "paused" : "open",
          LIMIT: (queue) => queue.isOverridden ? `${queue.concurrencyLimit} (override)` : queue.concurrencyLimit,
          RATE: ({ rateLimit: rate }) => rate && `${rate.limit} in ${spanOf(rate.period)} per ${rate.per}`,
          DELAYED: (queue) => queue.delayed,
          QUEUED: (queue) => queue.queued,
          EXECUTING: (queue) => queue.executing,
          WAITING: (queue) => queue.waiting
        }
      })).pipe(connected(place))
).pipe(Command.withDescription("List queues, with their limits and their runs."))

const name = argument("queue", "The queue's name. A task's own queue has the task's id.")

const control = <Verb extends "pause" | "resume">(verb: Verb, description: string) =>
  Command.make(verb, { name, place, json }, ({ json, name, place }) =>
    Effect.gen(function*() {
      yield* TaskQueue[verb](name)
      yield* json
        ? printJson({ name, isPaused: verb === "pause" })
        : print(`Queue ${JSON.stringify(name)} is ${verb}d.`)
    }).pipe(connected(place))).pipe(Command.withDescription(description))

export const queues = group("queues", "List, pause and resume queues.", [
  listQueues,
  control("pause", "Start no more runs from a queue. Those that are executing go on."),
  control("resume", "End a queue's pause.")
])

const listSchedules = Command.make(
  "list",
  { place, json },
  ({ json, place }) =>
    Effect.flatMap(Schedules.list, (items) =>
      printList({ items }, json, {
        noun: "schedules",
        schema: ({ Schedule }) => Schedule,
        columns: {
          ID: (schedule) => schedule.id,
          TASK: (schedule) => schedule.taskId,
          CRON: (schedule) => schedule.cron,
          ZONE: (schedule) => schedule.timeZone,
          NEXT: (schedule) => schedule.isPaused ? "paused" : schedule.nextAt,
          LAST: (schedule) => schedule.lastAt
        }
      })).pipe(connected(place))
).pipe(Command.withDescription("List schedules, with their next and last ticks."))

export const schedules = group("schedules", "List schedules.", [listSchedules])
