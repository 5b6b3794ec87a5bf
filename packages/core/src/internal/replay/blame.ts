import * as Cause from "effect/Cause"
import type { ClosingEntry } from "../state/entry.ts"
import { errorsIn } from "../values/advice.ts"
import type { Branch } from "./branch.ts"

/** A failure or a timeout that a branch has been given, with those before it. One with no key only joins two lines. */
export interface Trouble {
  readonly key: string | undefined
  readonly before: ReadonlyArray<Trouble>
}

/** The key of the trouble of a body that was stopped from outside. */
const STOPPED = ""
const SCOPE = "scope:"

/** The names of a scope, if the trouble with this key was a failure that left it. */
export const scopeOfTrouble = (key: string): ReadonlyArray<string> | undefined =>
  key.startsWith(SCOPE) ? JSON.parse(key.slice(SCOPE.length)) as Array<string> : undefined

export const descendsFrom = (trouble: Trouble | undefined, key: string): boolean => {
  const all = new Set(trouble ? [trouble] : [])
  for (const one of all) {
    if (one.key === key) return true
    for (const earlier of one.before) all.add(earlier)
  }
  return false
}

/** A failure or a sleep that the run has been given, or a failure that has left a scope with `redo`. */
interface Suspect {
  /** Of the operations to do again if it is to blame. */
  readonly keys: ReadonlyArray<string>
  readonly error?: unknown
  readonly trouble?: Trouble | undefined
  /** Whether it is a wait for what has ended, and so would end the same way again. */
  readonly isSettled?: boolean
  /** How many times the run had moved on by then. */
  readonly moves: number
}

export interface Blamed {
  readonly closings: ReadonlyArray<ClosingEntry>
  /** Whether a retry would be given the same failures again, with nothing to do afresh. */
  readonly isHopeless: boolean
}

const MAX_TRAILING = 10_000

/** Works out which recorded failures ended an attempt, so that a retry does those operations again and no others. */
export class Blame {
  private readonly failures: Array<Suspect> = []
  private readonly scopes: Array<Suspect> = []
  /** The sleeps that the run has not moved on from. */
  private trailingSleeps: Array<Suspect> = []
  private lastSleep: Suspect | undefined
  private moves = 0
  /** The earliest first. */
  private readonly troubles: Array<Trouble> = []
  private latest: Trouble | undefined
  /** The operations that came after some trouble. */
  private readonly troubled: Array<readonly [key: string, after: Trouble]> = []

  failed(branch: Branch, keys: ReadonlyArray<string>, error: unknown, isSettled: boolean): void {
    this.failures.push({ keys, error, isSettled, trouble: this.befall(branch, keys[0]!), moves: this.moves })
  }

  leftScope(branch: Branch, names: ReadonlyArray<string>, keys: ReadonlyArray<string>, error: unknown): void {
    this.scopes.push({ keys, error, trouble: this.befall(branch, SCOPE + JSON.stringify(names)), moves: this.moves })
  }

  /** A sleep may be a timeout if it is the first thing that a fork does. */
  slept(branch: Branch, key: string): void {
    const mayBeTimeout = branch.parent && branch.place === branch.origin && branch.trouble === branch.parent.trouble
    this.lastSleep = { keys: [key], trouble: mayBeTimeout ? this.befall(branch, key) : undefined, moves: this.moves }
    if (this.trailingSleeps.length < MAX_TRAILING) this.trailingSleeps.push(this.lastSleep)
  }

  /** The body is about to be interrupted, as for a cancel or the task's `timeout`. */
  stopped(): void {
    this.troubles.push(this.latest = { key: STOPPED, before: [] })
  }

  /** A branch is running its finalizers, because of the latest trouble. */
  interrupted(branch: Branch): void {
    branch.trouble = this.both(branch.trouble, this.latest)
  }

  began({ trouble }: Branch, key: string): void {
    if (trouble) this.troubled.push([key, trouble])
  }

  /** The run has gone on to another operation, and not as part of a finalizer. */
  movedOn(): void {
    this.moves++
    if (this.trailingSleeps.length > 0) this.trailingSleeps = []
  }

  both(a: Trouble | undefined, b: Trouble | undefined): Trouble | undefined {
    if (!a || !b || a === b || b.before.includes(a)) return b ?? a
    const joined = { key: undefined, before: [b, a] }
    this.troubles.push(joined)
    return joined
  }

  /**
   * A failure is to blame if its error is in the attempt's cause, or is the `cause` of one that is. If none is, the
   * run may have mapped it to another error, so those that it had not moved on from are. A sleep that ended last may
   * have been a timeout, which would otherwise fire again at once.
   */
  for(cause: Cause.Cause<unknown>): Blamed {
    const errors = [...Cause.failures(cause), ...Cause.defects(cause)].flatMap(errorsIn)
    const isTrailing = ({ moves }: Suspect): boolean => moves === this.moves
    const found = withErrors(this.failures, errors)
    const timeout = this.lastSleep !== undefined && errors.some(Cause.isTimeoutException) ? [this.lastSleep] : []
    const isTraced = found.length + timeout.length > 0
    const blamed = [...isTraced ? found : this.failures.filter(isTrailing), ...timeout, ...this.trailingSleeps]
    const left = withErrors(this.scopes, errors)
    const scopes = isTraced || left.length > 0 ? left : this.scopes.filter(isTrailing)
    const closing = (type: "forget" | "redo", suspects: ReadonlyArray<Suspect>): Array<ClosingEntry> =>
      [...new Set(suspects.flatMap(({ keys }) => keys))].map((key) => ({ type, key }))
    return {
      closings: [...this.detours([...blamed, ...scopes]), ...closing("forget", blamed), ...closing("redo", scopes)],
      isHopeless: this.latest !== undefined && scopes.length === 0 && blamed.every(({ isSettled }) => isSettled)
    }
  }

  /** The operations that came after one of these, or after the body was stopped, each with the nearest such trouble. */
  detours(blamed: ReadonlyArray<Suspect> = []): Array<ClosingEntry> {
    const guilty = new Set(blamed.map(({ trouble }) => trouble))
    const causes = new Map<Trouble, string | undefined>()
    for (const trouble of this.troubles) {
      const inherited = trouble.before.map((earlier) => causes.get(earlier)).find((key) => key !== undefined)
      causes.set(trouble, guilty.has(trouble) || trouble.key === STOPPED ? trouble.key : inherited)
    }
    return this.troubled.flatMap(([key, after]) => {
      const cause = causes.get(after)
      return cause === undefined ? [] : { type: "detour", key, cause }
    })
  }

  private befall(branch: Branch, key: string): Trouble {
    const trouble = branch.trouble = this.latest = { key, before: branch.trouble ? [branch.trouble] : [] }
    this.troubles.push(trouble)
    return trouble
  }
}

/** Two steps can fail with equal strings, and then each is to blame once. */
const withErrors = (suspects: ReadonlyArray<Suspect>, errors: ReadonlyArray<unknown>): Array<Suspect> => {
  const found = new Set<Suspect>()
  for (const error of errors) {
    const suspect = suspects.findLast((suspect) => suspect.error === error && !found.has(suspect))
    if (suspect) found.add(suspect)
  }
  return [...found]
}
