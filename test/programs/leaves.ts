/** The operations that are recorded, written against the public API. Each gives the identity that its result names. */
import { Effect } from "effect"
import { type Client, Runs, RunStream, Signal, Step, Task, Token, type TokenFailed, Wait } from "perdure"
import type { Process } from "../simulation/world.ts"
import { identity, type Place } from "./place.ts"
import type { Named, Of } from "./trial.ts"
import { ownerOf, type Witness } from "./witness.ts"

export type Code = Effect.Effect<string, unknown, Client.Client>

/** What outlives an executor. */
export interface Stage {
  readonly witness: Witness
  /** The number of each child run among those with its payload. */
  readonly children: Map<string, number>
  /** For each `redo`, the attempts that ended with a failure from inside it. */
  readonly redone: Map<string, Set<number>>
  /** Has the outside world close a token or send a message, later. Only the first request for an id counts. */
  answer(id: string, millis: number, close: () => Effect.Effect<unknown, unknown, Client.Client>): void
}

/** One call of the task's function. */
export interface Execution {
  readonly stage: Stage
  readonly process: Process
  readonly runId: string
  /** From 0. */
  readonly number: number
  readonly attempt: number
  readonly isDeployed: boolean
  /** A step begins, which is a moment at which the process may die. */
  readonly onStep: () => void
}

interface Failure {
  readonly _tag: "Failure"
  readonly mark: string
}

interface ChildPayload {
  readonly name: string
  readonly millis: number
  readonly failures: number
}

/** The timeout around a step that hangs, which is longer than any step that does not. */
export const HANG = 2000

export const Output = RunStream.make({ name: "output" })

export const nameOf = ({ name, isIndexed }: Named, { turns }: Place): string => isIndexed ? name + turns : name

const isFailure = (error: unknown): error is Failure => (error as Failure | undefined)?._tag === "Failure"

const pause = (millis: number | undefined) => millis ? Effect.sleep(millis) : Effect.void

/** `keeper` is who must keep the step's key, which under `Effect.retry` is more than this one try. */
const work = (execution: Execution, operation: Of<"step">, place: Place, who: string, keeper: string): Code => {
  const { stage: { witness }, attempt } = execution
  const { id, millis, failures = 0, failing, writes } = operation
  const { turns, redos, trail } = place
  const body = Effect.flatMap(Step.key, (key) => {
    execution.onStep()
    if (execution.process.isDead) return Effect.never
    const fails = witness.count(`#${id}${turns}`) <= failures
    // A step that began and has no record leaves nothing by which an edit or an unstored sleep could be noticed.
    if (!execution.isDeployed && !trail.hasSlept) witness.hasKey(keeper, `#${id}${turns}${redos}`, key)
    const mark = witness.starts(who, attempt, place, !fails)
    const result = fails && failing === "hangs" ? Effect.never : Effect.zipRight(
      pause(millis),
      fails ? Effect.fail<Failure>({ _tag: "Failure", mark }) : Effect.succeed(mark)
    )
    if (!writes) return result
    witness.stepWrites(mark, key)
    return Effect.zipRight(Effect.orDie(Output.write(mark)), result)
  })
  const retry = failing === "retries" ? { maxAttempts: failures + 1, minDelay: 100, jitter: false } : undefined
  return Step.run(nameOf(operation, place), body, { retry }).pipe(
    Effect.tapError((error) => Effect.sync(() => witness.gets(who, error.mark, attempt))),
    Effect.map((mark) => {
      witness.gets(who, mark)
      trail.hasSlept = false
      return ownerOf(mark)
    })
  )
}

export const step = (execution: Execution, operation: Of<"step">, place: Place, keeper?: string): Code => {
  const { witness } = execution.stage
  const who = identity(operation, place)
  witness.reaches(keeper ?? who, `step ${nameOf(operation, place)}`, place)
  const code = work(execution, operation, place, who, keeper ?? who)
  if (operation.failing !== "hangs") return code
  witness.reaches(who, "sleep", place)
  return Effect.tapError(Effect.timeout(code, HANG), () => Effect.sync(() => place.trail.hasSlept = true))
}

export const token = (execution: Execution, operation: Of<"token">, place: Place): Code =>
  Effect.gen(function*() {
    const { stage, stage: { witness }, attempt } = execution
    const { id, name, isIndexed, millis = 0, failures = 0 } = operation
    const who = identity(operation, place)
    witness.reaches(who, "token", place)
    witness.reaches(who, `step ${nameOf(operation, place)}`, place)
    const token = yield* Token.create()
    witness.holds(who, token.id)
    // The world hears of the token only once this step is recorded, since until then no journal shows whose it is.
    yield* work(execution, { type: "step", id: -id, name, isIndexed }, place, `${who}/ask`, `${who}/ask`)
    const mark = witness.claims(who, token.id)
    witness.gets(who, mark)
    let fails: boolean | undefined
    stage.answer(token.id, millis, () => {
      fails ??= witness.count(`#${id}${place.turns}`) <= failures
      return fails ? Token.fail(token.id, mark) : Token.complete(token.id, mark)
    })
    const answer = yield* Effect.tapError(
      Wait.forToken(token),
      (error) => Effect.sync(() => witness.gets(who, String((error as TokenFailed).error), attempt))
    )
    witness.gets(who, String(answer))
    return ownerOf(String(answer))
  })

/** Waits of one name share a mailbox, so a message belongs to the first that is given it. */
export const signal = ({ stage, runId }: Execution, operation: Of<"signal">, place: Place): Code =>
  Effect.gen(function*() {
    const { witness } = stage
    const [who, name] = [identity(operation, place), nameOf(operation, place)]
    const message = Signal.make({ name })
    const text = `message of ${who}`
    witness.reaches(who, `signal ${name}`, place)
    if (operation.millis) stage.answer(text, operation.millis, () => message.send(runId, text, { idempotencyKey: who }))
    else {
      yield* message.send(runId, text)
      witness.world.count("send")
      witness.hasSent(who, text)
    }
    const mark = witness.claims(who, String(yield* Wait.forSignal(message)))
    witness.gets(who, mark)
    return ownerOf(mark)
  })

export const write = ({ stage: { witness } }: Execution, operation: Of<"write">, place: Place): Code => {
  const who = identity(operation, place)
  witness.runWrites(who, place)
  return Effect.as(Output.write(who), who)
}

/** It gives its payload's name and its own id, as its result or in its error. */
export const childTask = ({ witness, children }: Stage) =>
  Task.make({
    id: "child",
    run: ({ name, millis, failures }: ChildPayload, { runId }) =>
      Effect.suspend(() => {
        if (!children.has(runId)) children.set(runId, witness.childStarts(name, failures))
        const mark = `${name} ${runId}`
        const fails = children.get(runId)! <= failures
        return Effect.zipRight(
          pause(millis),
          fails ? Effect.fail<Failure>({ _tag: "Failure", mark }) : Effect.succeed(mark)
        )
      })
  })

const Child = Task.ref<ReturnType<typeof childTask>>("child")

export const child = ({ stage: { witness }, attempt }: Execution, operation: Of<"child">, place: Place): Code => {
  const { id, millis = 0, failures = 0, isAnonymous, byHandle } = operation
  const who = identity(operation, place)
  const payload = isAnonymous
    ? { name: "any", millis: 50, failures }
    : { name: `#${id}${place.turns}`, millis, failures }
  const receive = (answer: string, failedAttempt?: number): string => {
    const [name, runId] = answer.split(" ")
    const mark = name === payload.name ? witness.claims(who, runId!) : `<${name} 0>`
    witness.gets(who, mark, failedAttempt)
    return ownerOf(mark)
  }
  witness.reaches(who, "child", place)
  witness.triggers(who, payload.name)
  const answer: Code = byHandle ? Effect.flatMap(Child.trigger(payload), Runs.result) : Child.triggerAndWait(payload)
  return answer.pipe(
    Effect.tapError((error) => Effect.sync(() => isFailure(error) && receive(error.mark, attempt))),
    Effect.map((mark) => receive(mark))
  )
}

export const wait = ({ stage: { witness } }: Execution, operation: Of<"timer" | "sleep">, place: Place): Code => {
  const { type, length } = operation
  const who = identity(operation, place)
  const check = witness.waits(who, length)
  witness.reaches(who, type, place)
  return Effect.map(type === "timer" ? Wait.for(length) : Effect.sleep(length), () => {
    check()
    witness.note(`${who} has waited`)
    place.trail.hasSlept ||= type === "sleep"
    return who
  })
}
