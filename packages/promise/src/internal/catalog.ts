/** The tasks that an executor has defined, each with the Perdure task that it stands for. */
import * as Effect from "effect/Effect"
import type { Batch, Compose, Task as Core } from "perdure"
import { DurableExecutionError, DurableExecutionNotFoundError } from "../Errors.ts"
import type { AnyTask, TaskEnqueueOptions } from "../Task.ts"
import { refuseTransaction } from "./options.ts"
import { Places } from "./places.ts"
import type { Limits } from "./settings.ts"

/** A `series` is a sequence or a loop. */
export type Kind = "task" | "parent" | "series" | "sleeping"

export interface Entry {
  readonly kind: Kind
  readonly task: Core.Implemented<unknown, unknown, unknown, never>
  /** Describes the trigger that enqueues it. */
  readonly item: (input: unknown, options: TaskEnqueueOptions) => Effect.Effect<Batch.Item, unknown>
  /** The task that a sleeping one is woken through. */
  readonly sleeper?: Pick<Compose.Sleeping<unknown, unknown>, "wake" | "fail"> | undefined
}

export class Catalog {
  readonly places: Places = new Places()
  private readonly entries = new Map<string, Entry>()

  constructor(readonly limits: Limits, private readonly onAdded: (task: Entry["task"]) => void) {}

  /** Adds all the entries or none. */
  add(entries: ReadonlyArray<Entry>): void {
    const ids = entries.map(({ task }) => task.id)
    const taken = ids.find((id, index) => this.entries.has(id) || ids.indexOf(id) < index)
    if (taken !== undefined) {
      throw DurableExecutionError.nonRetryable(`Task ${JSON.stringify(taken)} already exists. Give each its own id.`)
    }
    for (const entry of entries) {
      this.onAdded(entry.task)
      this.entries.set(entry.task.id, entry)
    }
  }

  find(id: string): Entry | undefined {
    return this.entries.get(id)
  }

  get(task: AnyTask): Entry {
    const id = (task as AnyTask | undefined)?.id
    const entry = id === undefined ? undefined : this.entries.get(id)
    if (entry) return entry
    throw new DurableExecutionNotFoundError(
      `Task ${JSON.stringify(id)} was not found. Define it on this executor first.`
    )
  }

  /** Throws if the task is unknown, the input is beyond the limit, or an option cannot be honoured. */
  check(task: AnyTask, input: unknown, options: TaskEnqueueOptions): Entry {
    const entry = this.get(task)
    refuseTransaction(options)
    this.limits.checkInput(input, `the input of task ${JSON.stringify(task.id)}`)
    return entry
  }

  /** Describes a trigger that has passed `check`. */
  item(task: AnyTask, input: unknown, options: TaskEnqueueOptions = {}): Effect.Effect<Batch.Item, unknown> {
    return Effect.suspend(() => this.check(task, input, options).item(input, options))
  }
}
