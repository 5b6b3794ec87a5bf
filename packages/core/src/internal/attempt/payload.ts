/** Gives a run its payload. The defaults that its schema adds are recorded, since they may be random or the time. */
import * as Effect from "effect/Effect"
import type { InvalidPayload, InvalidValue } from "../../Errors.ts"
import { parsePayload } from "../commands/prepare.ts"
import type { Definition } from "../definitions/definition.ts"
import type { Execution } from "../replay/execution/execution.ts"
import * as Eager from "../runtime/eager.ts"

const isContainer = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !ArrayBuffer.isView(value)

/** `given` with what only `full` has. It is `given` itself if that lacks nothing. */
const filled = (given: unknown, full: unknown): unknown => {
  if (given === undefined || given === null) return full ?? given
  if (!isContainer(given) || !isContainer(full) || Array.isArray(given) !== Array.isArray(full)) return given
  if (given instanceof Map && full instanceof Map) {
    const [pairs, all] = [[...given], filled([...given], [...full]) as Array<[unknown, unknown]>]
    return all.every((pair, index) => pair[1] === pairs[index]?.[1]) ? given : new Map(all)
  }
  let copy = given
  for (const key of Object.keys(full)) {
    const value = filled(given[key], full[key])
    if (Object.is(value, given[key])) continue
    if (copy === given) copy = Array.isArray(given) ? [...given] as never : { ...given }
    copy[key] = value
  }
  return copy
}

/** Only what was missing is taken from the schema's encoding, since that may not give back what it decoded. */
const withDefaults = (
  execution: Execution,
  task: Definition,
  given: unknown,
  parsed: unknown
): Effect.Effect<unknown> =>
  Effect.gen(function*() {
    const { engine, session } = execution
    const whole = filled(given, yield* task.encodePayload!(parsed))
    if (whole === given) return parsed
    const subject = (): string => `the payload of run ${session.run.id}`
    const value = yield* execution.reliably(engine.values.write(whole, subject))
    const stable = yield* parsePayload(task, yield* execution.reliably(engine.values.read(value, subject)))
    session.buffer.add({ type: "payload", key: "payload", outcome: { type: "success", value } })
    session.requireFlush()
    return stable
  }).pipe(Effect.orElseSucceed(() => parsed))

export const payloadOf = (
  execution: Execution,
  task: Definition
): Effect.Effect<unknown, InvalidPayload | InvalidValue> => {
  const { engine, session } = execution
  const { id, payload } = session.run
  const stored = execution.reliably(engine.values.read(session.payload ?? payload, () => `the payload of run ${id}`))
  return Eager.flatMap(stored, (given) =>
    Eager.flatMap(parsePayload(task, given), (parsed) => {
      const mayHaveDefaults = task.encodePayload && session.payload === undefined && filled(given, parsed) !== given
      return mayHaveDefaults ? withDefaults(execution, task, given, parsed) : Effect.succeed(parsed)
    }))
}
