/** The run of a parent: its own work, then its children, then its finalizer. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { RunContext } from "../../types/CurrentRun.ts"
import type * as Task from "../../types/Task.ts"
import type { Item } from "../commands/prepare.ts"
import type { Behaviour } from "../definitions/definition.ts"
import { triggerAllAndWait } from "../operations/triggers.ts"
import { misuse } from "../replay/execution/branch.ts"
import { show } from "../util/refusal.ts"
import { type AnyExit, principal } from "../values/exit.ts"

export interface ParentBehaviour extends Behaviour {
  readonly finalize?: Behaviour["run"] | Task.Any | undefined
}

const isItem = (value: unknown): value is Item => (value as Partial<Item> | undefined)?.definition !== undefined

const outcomeOf = ({ definition }: Item, exit: AnyExit): object =>
  Exit.isSuccess(exit)
    ? { taskId: definition.id, isSuccess: true, output: exit.value }
    : { taskId: definition.id, isSuccess: false, error: principal(exit.cause).error }

const malformed = ({ taskId }: RunContext): Effect.Effect<never> =>
  misuse(`The \`run\` of parent ${show(taskId)} must give { output, children }, with each child from \`task.item\`.`)

export const runParent = ({ run, finalize }: ParentBehaviour): Behaviour["run"] => (payload, context) =>
  Effect.gen(function*() {
    const own = run(payload, context)
    if (!Effect.isEffect(own)) return yield* malformed(context)
    const { output, children } = Object(yield* own) as { output?: unknown; children?: unknown }
    if (!Array.isArray(children) || !children.every(isItem)) return yield* malformed(context)
    const exits = children.length > 0 ? yield* triggerAllAndWait(children, true, undefined) : []
    const family = { output, children: exits.map((exit, index) => outcomeOf(children[index]!, exit)) }
    if (finalize === undefined) return family
    return yield* typeof finalize === "function" ? finalize(family, context) : finalize.triggerAndWait(family)
  })
