import type { InferToolInput, InferToolOutput } from "ai"
import { Effect, Schema } from "effect"
import { Task } from "perdure"
import { AiTool } from "perdure/ai"
import { expectTypeOf } from "vitest"

const Square = Task.make({
  id: "square",
  description: "Squares a number",
  payload: Schema.Struct({ n: Schema.NumberFromString }),
  run: ({ n }) => Effect.succeed(n * n)
})

const _made = AiTool.make(Square, {
  trigger: ({ n }, { toolCallId }) => ({ idempotencyKey: n.concat(toolCallId) }),
  toModelOutput: ({ output }) => ({ type: "text", value: output.toFixed() })
})
type Made = Effect.Effect.Success<typeof _made>
expectTypeOf<InferToolInput<Made>>().toEqualTypeOf<{ readonly n: string }>()
expectTypeOf<InferToolOutput<Made>>().toEqualTypeOf<number>()

const _declared = AiTool.declare(Square)
expectTypeOf<InferToolInput<typeof _declared>>().toEqualTypeOf<{ readonly n: string }>()
