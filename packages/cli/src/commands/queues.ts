/** `perdure queues` and `perdure schedules`. */
import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import { withCore } from "../internal/core.ts"
import { connected, place } from "../internal/database.ts"
import { spanOf } from "../internal/format.ts"
import { json, printJson } from "../internal/json.ts"
import { printList } from "../internal/listing.ts"
import { argument } from "../internal/options.ts"
import { print } from "../internal/terminal.ts"

export const listQueues = Command.make(
  "list",
  { place, json },
  ({ json, place }) =>
    Effect.flatMap(withCore(({ TaskQueue }) => TaskQueue.list), (items) =>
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
)

const name = argument("queue", "The queue's name. A task's own queue has the task's id.")

const control = <Verb extends "pause" | "resume">(verb: Verb) =>
  Command.make(verb, { name, place, json }, ({ json, name, place }) =>
    Effect.gen(function*() {
      yield* withCore(({ TaskQueue }) => TaskQueue[verb](name))
      yield* json
        ? printJson({ name, isPaused: verb === "pause" })
        : print(`Queue ${JSON.stringify(name)} is ${verb}d.`)
    }).pipe(connected(place)))

export const pause = control("pause")

export const resume = control("resume")

export const listSchedules = Command.make(
  "list",
  { place, json },
  ({ json, place }) =>
    Effect.flatMap(withCore(({ Schedules }) => Schedules.list), (items) =>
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
)
