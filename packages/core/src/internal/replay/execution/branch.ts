import type * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { TooLarge, UsageError } from "../../../Errors.ts"
import * as Eager from "../../runtime/eager.ts"
import {
  type AnyFiber,
  currentFiber,
  isInterruptible,
  servicesOf,
  wasInterrupted,
  withFiber
} from "../../runtime/fiber.ts"
import { FiberLocal } from "../../runtime/local.ts"
import { iterationIn } from "../../runtime/services.ts"
import { afterWarnings } from "../../util/unknownOptions.ts"
import type { OperationState } from "../journal.ts"
import type { RunSession } from "../session/session.ts"
import type { Execution } from "./execution.ts"
import type { ErrorPath } from "./failureTracker.ts"
import { Place } from "./place.ts"

/** Code that belongs to a run but is not replayed with it: a step, a hook or middleware. */
export interface Enclosure {
  /** As in `step "charge"`. */
  readonly label: string
  readonly step?: {
    readonly name: string
    readonly key: string
    /** Sees that a replay will give the step this key. Run it before the key is used. */
    readonly secureKey: () => Effect.Effect<void>
    /** What this try writes to streams. */
    readonly output: {
      readonly hasWritten: boolean
      /** Gives the reason if it cannot take the chunk. */
      write(stream: string, text: string): TooLarge | UsageError | undefined
    }
  } | undefined
}

/** One use of `Step.scope`. */
export interface NamedScope {
  /** With those of the scopes around it, the outermost first. */
  readonly names: ReadonlyArray<string>
  /** For this scope and each around it that has `redo`, the keys of the operations in it so far. */
  readonly redoable: ReadonlyArray<Array<string>>
  /** The tag of the innermost turn of a loop that it is, or is in. */
  readonly turn: string | undefined
}

/** The branches of one concurrent `Effect.all` or `Effect.forEach`. */
export interface Group {
  /** The branch that starts them, and ends when they all have. */
  readonly leader: Branch
  /** Why the first of them to fail did. */
  failure: Cause.Cause<unknown> | undefined
}

/** One fiber's part in a run. */
export class Branch {
  readonly session: RunSession
  place: Place
  /** The failures and timeouts that have led here. */
  errorPath: ErrorPath | undefined
  /** As of its latest operation. */
  scope: NamedScope | undefined
  fiber: AnyFiber | undefined
  /** The group that it is in. */
  group: Group | undefined
  /** The group whose branches it starts, if it is the fiber that Effect forks to do that. */
  leads: Group | undefined
  /** Format 1 tells branches and sleeps apart by number. */
  forks = 0
  sleeps = 0

  constructor(
    readonly execution: Execution,
    public enclosure?: Enclosure,
    readonly parent?: Branch,
    readonly number = 0,
    /** Where it was forked. */
    readonly origin: Place = new Place()
  ) {
    this.session = execution.session
    this.place = origin
    this.errorPath = parent?.errorPath
  }

  /** Forks inside a step do not count, since a replay does not make them. */
  fork(): Branch {
    if (this.enclosure) return new Branch(this.execution, this.enclosure)
    const child = new Branch(this.execution, undefined, this, this.forks++, this.place.fork())
    const forker = branchOf(currentFiber())
    if (forker?.parent === this) child.group = forker.leads ??= { leader: forker, failure: undefined }
    return child
  }

  /**
   * Goes on from where a fork has got to, if that is further. If not, the fork gives its number back, so that a timeout
   * or a cache miss that is over leaves no trace.
   */
  join(child: Branch): void {
    if (this.enclosure || !child.parent) return
    const { place } = this
    this.errorPath = this.execution.failureTracker.both(this.errorPath, child.errorPath)
    if ((child.place.after?.turn ?? 0) > (place.after?.turn ?? 0)) this.place = new Place(child.place.after)
    else if (child.origin.parent === place) place.forks = Math.min(place.forks, child.origin.index)
  }

  /** It has been given the result of this operation. */
  follow({ identity, recordedAs }: OperationState): void {
    const { after } = this.place
    this.place = new Place({
      identity: identity!,
      turn: ++this.execution.turns,
      base: recordedAs ? identity!.key : after?.base,
      call: identity!.kind === "step" ? after?.call : identity
    })
  }

  /** It goes back to where it stood, as each turn of a loop does. */
  returnTo(place: Place, errorPath: ErrorPath | undefined): void {
    this.place = new Place(place.after)
    this.errorPath = errorPath
  }

  /** Whether it is a fork that has been given no result yet, as the one that times a timeout is. */
  get isAtStartOfFork(): boolean {
    return this.parent !== undefined && this.place === this.origin
  }

  /** Whether it is in an `Effect.retry` or a repeat, and past the first try. */
  get isInLaterTry(): boolean {
    return this.fiber !== undefined && (iterationIn(servicesOf(this.fiber))?.recurrence ?? 0) > 0
  }

  isWithin(other: Branch): boolean {
    return this === other || this.parent?.isWithin(other) === true
  }

  /** Whether it is in a group that meets `test`, or was forked from a branch that is. */
  isInGroup(test: (group: Group) => boolean = () => true): boolean {
    return (this.group !== undefined && test(this.group)) || this.parent?.isInGroup(test) === true
  }
}

export const currentBranch = new FiberLocal<Branch>({
  fork: (branch) => branch.fork(),
  join: (parent, child) => child.execution === parent.execution && parent.join(child)
})

export const currentScope = new FiberLocal<NamedScope>()

export const branchOf = (fiber: AnyFiber | undefined): Branch | undefined => currentBranch.of(fiber)

/** Runs an effect on a branch of its own, which no other leads to. With an enclosure, it is not replayed. */
export const onNewBranch = <A, E, R>(
  execution: Execution,
  enclosure: Enclosure | undefined,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> => currentBranch.as(new Branch(execution, enclosure), effect)

/**
 * Runs work that has no record, and may take longer on one execution than on another, such as a read or a schema. No
 * result is delivered meanwhile, so its speed cannot decide a race.
 */
export const unrecorded = <A, E, R>(
  execution: Execution,
  label: string,
  effect: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  Eager.isDone(effect) ? effect : execution.session.during(onNewBranch(execution, { label }, effect), true)

export const misuse = (message: string): Effect.Effect<never> => Effect.die(new UsageError({ message }))

export const OUTLIVED_TURN =
  "A fiber that was forked in a turn of Step.iterate is still at work after that turn, and " +
  "a replay would not start it again. Join it within the turn, or fork it before the loop."

export const hasOutlivedTurn = ({ scope, session }: Branch): boolean =>
  scope?.turn !== undefined && session.journal.turns.isFinished(scope.turn)

/** Runs what needs a run, and may be inside a step or hook. */
export const inRun = <A, E, R>(api: string, use: (branch: Branch) => Effect.Effect<A, E, R>): Effect.Effect<A, E, R> =>
  withFiber((fiber) => {
    const branch = branchOf(fiber)
    return branch ? use(branch) : misuse(`${api} works only inside a run. Call it from the \`run\` of a task.`)
  })

/** Runs a durable operation, if this is a place where one can be. */
export const durably = <A, E, R>(
  api: string,
  use: (branch: Branch, fiber: AnyFiber) => Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  withFiber((fiber, status) => {
    const branch = branchOf(fiber)
    if (!branch) return misuse(`${api} works only inside a run. Call it from the \`run\` of a task.`)
    const { execution, enclosure } = branch
    if (enclosure) {
      return misuse(
        `${api} cannot be used inside ${enclosure.label}, which is not replayed. Move it into the run itself.`
      )
    }
    if (execution.engine.joins(servicesOf(fiber))) {
      return misuse(
        `${api} cannot be journaled inside a transaction. Use Step.transaction in place of withTransaction.`
      )
    }
    if (branch.session.isOver) return Effect.interrupt
    if (isInterruptible(status)) execution.failureTracker.movedOn()
    else if (wasInterrupted(fiber)) execution.failureTracker.interrupted(branch)
    branch.scope = currentScope.of(fiber)
    if (hasOutlivedTurn(branch)) return misuse(OUTLIVED_TURN)
    return afterWarnings(use(branch, fiber))
  })
