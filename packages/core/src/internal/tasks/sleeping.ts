/**
 * A sleeping task waits for a token whose idempotency key is made from the unique id. The run and the waker both
 * create it, so they meet at the same token whichever comes first.
 */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { InvalidValue, type Issue, TokenFailed } from "../../Errors.ts"
import type { EffectSchema } from "../../types/Validator.ts"
import * as names from "../definitions/optionNames.ts"
import * as tokens from "../operations/tokens.ts"
import * as check from "../util/check.ts"
import { type DurationInput, toMillis } from "../util/duration.ts"
import { checked, show } from "../util/refusal.ts"
import { noteUnknown } from "../util/unknownOptions.ts"
import { describeIssues, optionalCodec } from "../values/schema.ts"
import { composite, type Declaration } from "./composite.ts"

interface Sleep {
  readonly uniqueId: string
  readonly timeout: number
}

/** How long after its timeout a unique id still names its outcome. */
const REMEMBERED_FOR = 30 * 86_400_000
const MAX_KEY = 256

export const sleepingTask = (options: Omit<Declaration, "payload"> & { readonly timeout: DurationInput }): object => {
  noteUnknown("Compose.sleeping", names.sleeping, options)
  const { timeout: usualTimeout, ...declaration } = options
  // A task's id has no control characters, so no two pairs make the same key.
  const prefix = `${check.name("id", options.id)}\n`
  const codec = optionalCodec("error", options.error)
  toMillis("timeout", usualTimeout, 1)

  const sleepOf = (input: unknown): Sleep => {
    const { uniqueId, timeout = usualTimeout } = (typeof input === "object" && input ? input : { uniqueId: input }) as {
      readonly uniqueId?: unknown
      readonly timeout?: DurationInput
    }
    return {
      uniqueId: check.key("the unique id", uniqueId, MAX_KEY - prefix.length),
      timeout: toMillis("timeout", timeout, 1)
    }
  }

  const tokenOf = ({ uniqueId, timeout }: Sleep): ReturnType<typeof tokens.create> =>
    tokens.create({
      timeout,
      schema: options.success as EffectSchema | undefined,
      idempotencyKey: prefix + uniqueId,
      idempotencyKeyTTL: timeout + REMEMBERED_FOR
    })

  const misfit = (issues: ReadonlyArray<Issue>): InvalidValue =>
    new InvalidValue({ message: `The error schema of task ${show(options.id)} refuses: ${describeIssues(issues)}` })

  const run = (sleep: unknown): Effect.Effect<unknown, unknown, unknown> =>
    Effect.flatMap(tokenOf(sleep as Sleep), (token) => tokens.waitFor(token, {})).pipe(
      Effect.catchAll((error) =>
        codec && error instanceof TokenFailed
          ? Effect.flatMap(Effect.mapError(codec.decode(error.error), misfit), Effect.fail)
          : Effect.fail(error)
      )
    )

  const close = (uniqueId: string, exit: Exit.Exit<unknown, unknown>): Effect.Effect<void, unknown, unknown> =>
    checked(() => sleepOf({ uniqueId })).pipe(
      Effect.flatMap(tokenOf),
      Effect.flatMap((token) => tokens.close(token, exit))
    )

  return {
    ...composite({ ...declaration, payload: sleepOf, retry: { maxAttempts: 1 } }, { parts: [], run }),
    wake: (uniqueId: string, value: unknown) => close(uniqueId, Exit.succeed(value)),
    fail: (uniqueId: string, error: unknown) =>
      Effect.flatMap(
        codec ? Effect.mapError(codec.encode(error), misfit) : Effect.succeed(error),
        (encoded) => close(uniqueId, Exit.fail(encoded))
      )
  }
}
