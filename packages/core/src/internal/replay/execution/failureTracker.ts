import * as Cause from "effect/Cause"
import type { ClosingEntry } from "../../state/entry.ts"
import { errorsIn } from "../../values/advice.ts"
import type { IsFinished } from "../turns.ts"
import type { Branch } from "./branch.ts"

/** The failures and timeouts that have led to a point: the last, and those before. One with no key joins two paths. */
export interface ErrorPath {
  readonly key: string | undefined
  readonly before: ReadonlyArray<ErrorPath>
  /** The tag of the turn of a loop in which it began. */
  readonly turn?: string | undefined
}

/** The key of an error path that no record began: the body was stopped from outside, or an operation was refused. */
const STOPPED = ""
const SCOPE = "scope:"

/** The names of a scope, if the error path with this key began with a failure that left it. */
export const scopeOfFailure = (key: string): ReadonlyArray<string> | undefined =>
  key.startsWith(SCOPE) ? JSON.parse(key.slice(SCOPE.length)) as Array<string> : undefined

export const descendsFrom = (errorPath: ErrorPath | undefined, key: string): boolean => {
  const all = new Set(errorPath ? [errorPath] : [])
  for (const one of all) {
    if (one.key === key) return true
    for (const earlier of one.before) all.add(earlier)
  }
  return false
}

/** A failure or a sleep that the run has been given, or a failure that has left a scope with `redo`. */
interface Candidate {
  /** Of the operations to do again if it is to blame. */
  readonly keys: ReadonlyArray<string>
  readonly error?: unknown
  readonly errorPath?: ErrorPath | undefined
  /** Whether it is a wait for what has ended, and so would end the same way again. */
  readonly isSettled?: boolean
  /** How many times the run had moved on by then. */
  readonly moves: number
}

export interface Attribution {
  readonly closings: ReadonlyArray<ClosingEntry>
  /** Whether a retry would be given the same failures again, with nothing to do afresh. */
  readonly isHopeless: boolean
}

const MAX_TRAILING = 10_000

/** Works out which recorded failures ended an attempt, so that a retry does those operations again and no others. */
export class FailureTracker {
  private failures: Array<Candidate> = []
  private scopes: Array<Candidate> = []
  /** The sleeps that the run has not moved on from. */
  private trailingSleeps: Array<Candidate> = []
  /** The latest sleeps that were the first thing in a fork, as a timeout's is. */
  private timeouts: Array<Candidate> = []
  private moves = 0
  /** The earliest first. */
  private errorPaths: Array<ErrorPath> = []
  private latest: ErrorPath | undefined
  /** The operations that are on an error path. */
  private onErrorPaths: Array<readonly [key: string, after: ErrorPath]> = []

  failed(branch: Branch, keys: ReadonlyArray<string>, error: unknown, isSettled: boolean): void {
    this.failures.push({ keys, error, isSettled, errorPath: this.extendPath(branch, keys[0]!), moves: this.moves })
  }

  leftScope(branch: Branch, names: ReadonlyArray<string>, keys: ReadonlyArray<string>, error: unknown): void {
    this.scopes.push({
      keys,
      error,
      errorPath: this.extendPath(branch, SCOPE + JSON.stringify(names)),
      moves: this.moves
    })
  }

  /** A sleep may be a timeout if it is the first thing that a fork does. */
  slept(branch: Branch, key: string): void {
    const isFirst = branch.isAtStartOfFork
    const errorPath = isFirst && branch.errorPath === branch.parent!.errorPath
      ? this.extendPath(branch, key)
      : undefined
    const sleep = { keys: [key], errorPath, moves: this.moves }
    if (this.trailingSleeps.length < MAX_TRAILING) this.trailingSleeps.push(sleep)
    if (isFirst && !branch.group && this.timeouts.push(sleep) > MAX_TRAILING) this.timeouts.shift()
  }

  /** The body is about to be interrupted, as for a cancel or the task's `timeout`. */
  stopped(): void {
    this.errorPaths.push(this.latest = { key: STOPPED, before: [] })
  }

  /** The engine has refused an operation, which it may accept when the branches come in another order. */
  refused(branch: Branch): void {
    this.extendPath(branch, STOPPED)
  }

  /** A branch is running its finalizers, because of the latest failure or timeout, or one that a branch above has had. */
  interrupted(branch: Branch): void {
    branch.errorPath = this.both(branch.errorPath, this.latest)
    for (let above = branch.parent; above; above = above.parent) {
      branch.errorPath = this.both(branch.errorPath, above.errorPath)
    }
  }

  began({ errorPath }: Branch, key: string): void {
    if (errorPath) this.onErrorPaths.push([key, errorPath])
  }

  /** The run has gone on to another operation, and not as part of a finalizer. */
  movedOn(): void {
    this.moves++
    if (this.trailingSleeps.length > 0) this.trailingSleeps = []
  }

  both(a: ErrorPath | undefined, b: ErrorPath | undefined): ErrorPath | undefined {
    if (!a || !b || a === b || b.before.includes(a)) return b ?? a
    const joined = { key: undefined, before: [b, a], turn: b.turn }
    this.errorPaths.push(joined)
    return joined
  }

  /**
   * A failure is to blame if its error is in the attempt's cause, or is the `cause` of one that is. If none is, the
   * run may have mapped it to another error, so those that it had not moved on from are. For each `TimeoutException`, one
   * of the last timeouts to fire is, since it would otherwise fire again at once.
   */
  for(cause: Cause.Cause<unknown>): Attribution {
    const errors = [...Cause.failures(cause), ...Cause.defects(cause)].flatMap(errorsIn)
    const isTrailing = ({ moves }: Candidate): boolean => moves === this.moves
    const found = withErrors(this.failures, errors)
    const timedOut = new Set(errors.filter(Cause.isTimeoutException)).size
    const timeouts = timedOut > 0 ? this.timeouts.slice(-timedOut) : []
    const isTraced = found.length + timeouts.length > 0
    const responsible = [...isTraced ? found : this.failures.filter(isTrailing), ...timeouts, ...this.trailingSleeps]
    const left = withErrors(this.scopes, errors)
    const scopes = isTraced || left.length > 0 ? left : this.scopes.filter(isTrailing)
    const closing = (type: "forget" | "redo", candidates: ReadonlyArray<Candidate>): Array<ClosingEntry> =>
      [...new Set(candidates.flatMap(({ keys }) => keys))].map((key) => ({ type, key }))
    return {
      closings: [
        ...this.detours([...responsible, ...scopes]),
        ...closing("forget", responsible),
        ...closing("redo", scopes)
      ],
      isHopeless: this.latest !== undefined && scopes.length === 0 && responsible.every(({ isSettled }) => isSettled)
    }
  }

  /** The operations that came after one of these, or after the body was stopped, each with the nearest such cause. */
  detours(responsible: ReadonlyArray<Candidate> = []): Array<ClosingEntry> {
    const responsiblePaths = new Set(responsible.map(({ errorPath }) => errorPath))
    const causes = new Map<ErrorPath, string | undefined>()
    for (const errorPath of this.errorPaths) {
      const inherited = errorPath.before.map((earlier) => causes.get(earlier)).find((key) => key !== undefined)
      causes.set(errorPath, responsiblePaths.has(errorPath) || errorPath.key === STOPPED ? errorPath.key : inherited)
    }
    return this.onErrorPaths.flatMap(([key, after]) => {
      const cause = causes.get(after)
      return cause === undefined ? [] : { type: "detour", key, cause }
    })
  }

  forget(isFinished: IsFinished): void {
    const isLive = (path: ErrorPath | undefined): boolean => !isFinished(path?.turn)
    const stands = ({ keys, errorPath }: Candidate): boolean => !isFinished(keys[0]) && isLive(errorPath)
    this.failures = this.failures.filter(stands)
    this.scopes = this.scopes.filter((scope) => isLive(scope.errorPath))
    this.timeouts = this.timeouts.filter(stands)
    this.errorPaths = this.errorPaths.filter(isLive)
    this.onErrorPaths = this.onErrorPaths.filter(([key]) => !isFinished(key))
  }

  private extendPath(branch: Branch, key: string): ErrorPath {
    const before = branch.errorPath ? [branch.errorPath] : []
    const errorPath = branch.errorPath = this.latest = { key, before, turn: branch.scope?.turn }
    this.errorPaths.push(errorPath)
    return errorPath
  }
}

/** Two steps can fail with equal strings, and then each is to blame once. */
const withErrors = (candidates: ReadonlyArray<Candidate>, errors: ReadonlyArray<unknown>): Array<Candidate> => {
  const found = new Set<Candidate>()
  for (const error of errors) {
    const candidate = candidates.findLast((candidate) => candidate.error === error && !found.has(candidate))
    if (candidate) found.add(candidate)
  }
  return [...found]
}
