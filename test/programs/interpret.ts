/** Turns a program into a task, with Effect's own operators for its control flow. */
import { Cause, Effect, Exit, Fiber, Option, Schedule } from "effect"
import { Step, Task } from "perdure"
import { child, type Code, type Execution, nameOf, signal, step, token, wait, write } from "./leaves.ts"
import { identity, inBranch, inRedo, inTry, inTurn, type Place, start } from "./place.ts"
import type { Detour, Of, Operation } from "./trial.ts"
import { first, PATCH } from "./witness.ts"

/** The timeout around a detour's promise, which is longer than any promise. */
export const DETOUR_TIMEOUT = 20_000

/** More than any program needs, since every attempt but the last uses up a failure. */
const RETRY = { maxAttempts: 200, minDelay: 200, factor: 1, jitter: false }

export const joined = (results: ReadonlyArray<string>): string => results.filter(Boolean).join(" ")

/** A failure that comes together with a defect becomes one on its way through a handler. */
const errorsIn = (cause: Cause.Cause<unknown>) => [...Cause.failures(cause), ...Cause.defects(cause)]

const onErrorPath = (place: Place): Place => ({ ...place, isOnErrorPath: true })

class Interpreter {
  /** Each failure that has left a `redo`, and that scope. */
  private readonly escapes: Array<readonly [error: unknown, scope: string]> = []

  constructor(private readonly execution: Execution) {}

  program(program: Operation): Code {
    const { stage, attempt } = this.execution
    return Effect.tapErrorCause(this.run(program, start()), (cause) =>
      Effect.sync(() => {
        const [error] = errorsIn(cause)
        if (error === undefined) return
        stage.witness.note(`attempt ${attempt} fails`)
        for (const attempts of stage.redone.values()) attempts.delete(attempt)
        for (const [escaped, who] of this.escapes) if (escaped === error) stage.redone.get(who)!.add(attempt)
      }))
  }

  private run(operation: Operation | undefined, place: Place): Code {
    if (!operation) return Effect.succeed("")
    const code = Effect.suspend(() => this.perform(operation, place))
    return operation.detour ? Effect.zipRight(this.detour(operation.detour), code) : code
  }

  private detour({ millis, within }: Detour): Effect.Effect<unknown> {
    const { process, number } = this.execution
    const length = millis[number % millis.length]!
    if (length === null) return Effect.void
    process.world.count("detour")
    const promise = process.delay(length)
    if (within === "fork") return Effect.flatMap(Effect.fork(promise), Fiber.join)
    return within === "timeout" ? Effect.timeoutOption(promise, DETOUR_TIMEOUT) : promise
  }

  private perform(operation: Operation, place: Place): Code {
    const { execution } = this
    const { isDeployed, stage: { witness } } = execution
    witness.world.count(operation.type)
    switch (operation.type) {
      case "step":
        return step(execution, operation, place)
      case "token":
        return token(execution, operation, place)
      case "child":
        return child(execution, operation, place)
      case "signal":
        return signal(execution, operation, place)
      case "write":
        return write(execution, operation, place)
      case "iterate":
        return this.iterate(operation, place)
      case "timer":
      case "sleep":
        return wait(execution, operation, place)
      case "sequence":
        return Effect.map(Effect.forEach(operation.of, (part) => this.run(part, place)), joined)
      case "all":
        return Effect.map(this.all(operation.of.map((part) => this.branch(part, place))), joined)
      case "fork":
        return Effect.map(this.fork(operation.of.map((part) => this.branch(part, place))), joined)
      case "loop":
        return Effect.map(this.loop(operation, place), joined)
      case "race":
      case "raceFirst":
        return this.race(operation, place)
      case "timeout":
        return this.timeout(operation, place)
      case "retry":
        return this.retry(operation, place)
      case "catch":
        return Effect.matchEffect(this.run(operation.body, place), {
          onSuccess: (result) => this.choose(operation, place, "ok", result, undefined),
          onFailure: () => this.choose(operation, onErrorPath(place), "caught", "", operation.handler)
        })
      case "tapError":
        return Effect.tapError(this.run(operation.body, place), () => this.run(operation.handler, onErrorPath(place)))
      case "ensuring":
        return Effect.onExit(this.run(operation.body, place), (exit) => {
          const tries = Exit.isSuccess(exit) ? place.tries : `${place.tries}/early`
          return Effect.orDie(this.run(operation.handler, onErrorPath({ ...place, tries })))
        })
      case "scope":
        return operation.redo
          ? this.redo(operation, place)
          : this.scope(nameOf(operation, place), operation.body, place)
      case "add":
      case "remove":
        return Effect.as(this.run(isDeployed === (operation.type === "add") ? operation.edited : undefined, place), "")
      case "patch":
        return this.patch(operation, place)
      case "rescope": {
        const name = operation.scopes[isDeployed ? 1 : 0]
        return name === null ? this.run(operation.edited, place) : this.scope(name, operation.edited, place)
      }
      case "reorder": {
        const { edited, body, inParallel } = operation
        const parts = [edited, body].map((part) => inParallel ? this.branch(part, place) : this.run(part, place))
        const ordered = isDeployed ? parts.toReversed() : parts
        const results = inParallel ? this.all(ordered) : Effect.all(ordered)
        return Effect.map(results, (results) => joined(isDeployed ? results.toReversed() : results))
      }
    }
  }

  /** A part that runs beside others. What led to its end has led to whatever comes after them all. */
  private branch(operation: Operation, place: Place): Code {
    const own = inBranch(place)
    return Effect.onExit(this.run(operation, own), (exit) =>
      Effect.sync(() => {
        if (Exit.isSuccess(exit)) place.trail.join(own.trail)
        else place.trail.hasSlept ||= own.trail.hasSlept
      }))
  }

  private all(parts: ReadonlyArray<Code>) {
    return Effect.all(parts, { concurrency: "unbounded" })
  }

  /** The first part runs in this fiber, and the others in forks. */
  private fork([own, ...others]: ReadonlyArray<Code>) {
    return Effect.scoped(Effect.flatMap(
      Effect.forEach(others, (part) => Effect.forkScoped(Effect.either(part))),
      (fibers) => Effect.all([own!, ...fibers.map((fiber) => Effect.flatten(Fiber.join(fiber)))])
    ))
  }

  private loop({ times, body, style }: Of<"loop">, place: Place) {
    const turns = Array.from({ length: times }, (_, turn) => inTurn(place, turn))
    if (style === "parallel") return this.all(turns.map((turn) => this.branch(body, turn)))
    if (!style) return Effect.forEach(turns, (turn) => this.run(body, turn))
    let hasFailed = false
    return Effect.validateAll(turns, (turn) =>
      Effect.tapError(
        Effect.suspend(() => this.run(body, hasFailed ? onErrorPath(turn) : turn)),
        () => Effect.sync(() => hasFailed = true)
      ))
  }

  /** To the witness the end of a turn is a step, whose result is the state. So a finished turn never ends again. */
  private iterate(operation: Of<"iterate">, place: Place): Code {
    const { attempt, stage: { witness } } = this.execution
    const [who, name] = [identity(operation, place), nameOf(operation, place)]
    witness.reaches(who, `step ${name}`, place)
    const loop = Step.iterate(
      name,
      { mark: `<${who}/0 0>`, results: [] as Array<string> },
      {
        while: ({ mark, results }) => {
          witness.gets(`${who}/${results.length}`, mark)
          place.trail.hasSlept = false
          return results.length < operation.times
        },
        body: ({ results }) => {
          const turn = inTurn({ ...place, scopes: `${place.scopes}${name} #${results.length}/` }, results.length)
          return Effect.map(this.run(operation.body, turn), (result) => ({
            mark: witness.starts(`${who}/${results.length + 1}`, attempt, place, true),
            results: [...results, result]
          }))
        }
      }
    )
    return Effect.map(loop, ({ results }) => joined(results))
  }

  private choose(operation: Operation, place: Place, side: string, result: string, next: Operation | undefined): Code {
    const { stage, attempt } = this.execution
    stage.witness.chooses(identity(operation, place), side, attempt, place.trail)
    return Effect.map(this.run(next, place), (after) => joined([result, after]))
  }

  private race(operation: Of<"race" | "raceFirst">, place: Place): Code {
    const [left, right] = (["left", "right"] as const).map((side) => {
      const own = inBranch(place)
      return this.run(operation[side], own).pipe(
        Effect.tapError(() => Effect.sync(() => place.trail.hasSlept ||= own.trail.hasSlept)),
        Effect.map((result) => ({ side, result, trail: own.trail }))
      )
    })
    return Effect.flatMap(Effect[operation.type as "race"](left!, right!), ({ side, result, trail }) => {
      place.trail.join(trail)
      return this.choose(operation, place, side, result, side === "left" ? operation.ifLeft : operation.ifRight)
    })
  }

  private timeout(operation: Of<"timeout">, place: Place): Code {
    const { isDeployed, stage: { witness } } = this.execution
    const { length, newLength = length, body, ifInTime, ifLate } = operation
    const who = identity(operation, place)
    const check = witness.waits(who, Math.min(length, newLength))
    witness.reaches(who, "sleep", place)
    if (isDeployed && /"type":"(add|patch)"/.test(JSON.stringify(body))) witness.mayNowBeLate(who)
    return Effect.flatMap(Effect.timeoutOption(this.branch(body, place), isDeployed ? newLength : length), (result) => {
      if (Option.isSome(result)) return this.choose(operation, place, "in time", result.value, ifInTime)
      check()
      place.trail.hasSlept = true
      return this.choose(operation, place, "late", "", ifLate)
    })
  }

  private retry(operation: Of<"retry">, place: Place): Code {
    const { execution } = this
    const { times, body, spacing } = operation
    // The tries of a lone step are one operation, with one key.
    const isLone = body.type === "step" && !body.detour && !body.failing
    let number = 0
    const next = Effect.suspend(() => {
      if (number > 0) {
        execution.stage.witness.chooses(
          identity(operation, inTry(place, number)),
          "failed",
          execution.attempt,
          place.trail
        )
        place.trail.hasSlept ||= spacing !== undefined
      }
      const own = inTry(number++ > 0 && (!isLone || spacing) ? onErrorPath(place) : place, number)
      const code = isLone ? step(execution, body, own, identity(body, place)) : this.run(body, own)
      return Effect.flatMap(code, (result) => this.choose(operation, own, "ok", result, undefined))
    })
    return Effect.retry(next, spacing ? { times, schedule: Schedule.spaced(spacing) } : { times })
  }

  private scope(name: string, body: Operation, place: Place, options?: { readonly redo: true }): Code {
    return Step.scope(name, this.run(body, { ...place, scopes: `${place.scopes}${name}/` }), options)
  }

  private redo(operation: Of<"scope">, place: Place): Code {
    const { stage, attempt } = this.execution
    const who = identity(operation, place)
    const count = [...first(stage.redone, who, new Set())].filter((failed) => failed < attempt).length
    if (count > 0) stage.witness.world.count("redo")
    // Two rounds of one scope are apart, although they have one name.
    const scopes = `${place.scopes}${count || ""}`
    const inside = inRedo({ ...place, scopes, beforeRedo: new Set(place.trail.choices.keys()) }, operation, count)
    stage.witness.sides.set(who, `${count}`)
    return Effect.tapErrorCause(
      this.scope(nameOf(operation, place), operation.body, inside, { redo: true }),
      (cause) => Effect.sync(() => this.escapes.push(...errorsIn(cause).map((error) => [error, who] as const)))
    )
  }

  /** To the witness the old code passes here with the patch off, which a later step then binds. */
  private patch(operation: Of<"patch">, place: Place): Code {
    const { isDeployed, attempt, stage: { witness } } = this.execution
    const who = identity(operation, place)
    const name = `p${operation.id}${place.turns}${place.tries}`
    return Effect.flatMap(
      isDeployed ? Step.patched(name) : Effect.succeed(false),
      (isOn) => {
        if (isDeployed && !isOn && !witness.sides.has(who) && !witness.patchesOff.has(name)) {
          witness.breaks(PATCH, `${who} is off`)
        }
        if (isDeployed && !isOn) witness.patchesOff.add(name)
        witness.chooses(who, isOn ? "on" : "off", attempt, place.trail, true)
        return Effect.as(this.run(isOn ? operation.edited : undefined, place), "")
      }
    )
  }
}

export const mainTask = (program: Operation, setting: Omit<Execution, "runId" | "number" | "attempt">) =>
  Task.make({
    id: "main",
    retry: RETRY,
    run: (_: void, { runId, attempt }) =>
      Effect.suspend(() => {
        const { witness } = setting.stage
        const number = witness.count("executions") - 1
        witness.note(`execution ${number} begins, in attempt ${attempt}`)
        witness.world.count(attempt > 1 ? "task retry" : number > 0 ? "replay" : "first execution")
        return new Interpreter({ ...setting, runId, number, attempt }).program(program)
      })
  })
