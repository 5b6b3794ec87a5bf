import * as Cause from "effect/Cause"
import { errorsIn } from "../values/advice.ts"

/** A failure or a sleep that the run has been given. */
interface Suspect {
  readonly keys: ReadonlyArray<string>
  readonly error?: unknown
  /** How many calls had been noted by then. */
  readonly calls: number
}

/** The keys of the operations that ended an attempt, and of the calls that the run made after the first of them. */
export interface Blamed {
  readonly forget: ReadonlyArray<string>
  readonly detours: ReadonlyArray<string>
}

const MAX_TRAILING = 10_000

/** Works out which recorded failures ended an attempt, so that a retry does those operations again and no others. */
export class Blame {
  private readonly failures: Array<Suspect> = []
  /** The failures and sleeps that the run has not moved on from. */
  private trailingFailures: Array<Suspect> = []
  private trailingSleeps: Array<Suspect> = []
  private lastSleep: Suspect | undefined
  /** The keys of the calls since the first failure or sleep. */
  private readonly calls: Array<string> = []

  failed(keys: ReadonlyArray<string>, error: unknown): void {
    const failure = { keys, error, calls: this.calls.length }
    this.failures.push(failure)
    this.trailingFailures.push(failure)
  }

  slept(key: string): void {
    this.lastSleep = { keys: [key], calls: this.calls.length }
    if (this.trailingSleeps.length < MAX_TRAILING) this.trailingSleeps.push(this.lastSleep)
  }

  called(key: string): void {
    if (this.failures.length > 0 || this.lastSleep) this.calls.push(key)
  }

  /** The run has gone on to another operation, and not as part of a finalizer. */
  movedOn(): void {
    if (this.trailingFailures.length > 0) this.trailingFailures = []
    if (this.trailingSleeps.length > 0) this.trailingSleeps = []
  }

  /**
   * A failure is to blame if its error is in the attempt's cause, or is the `cause` of one that is. If none is, the
   * run may have mapped it to another error, so those that it had not moved on from are. A sleep that ended last may
   * have been a timeout, which would otherwise fire again at once.
   */
  for(cause: Cause.Cause<unknown>): Blamed {
    const errors = [...Cause.failures(cause), ...Cause.defects(cause)].flatMap(errorsIn)
    const found = new Set<Suspect>()
    for (const error of errors) {
      // Two steps can fail with equal strings, and then each is to blame once.
      const failure = this.failures.findLast((failure) => failure.error === error && !found.has(failure))
      if (failure) found.add(failure)
    }
    const timeout = this.lastSleep !== undefined && errors.some(Cause.isTimeoutException) ? [this.lastSleep] : []
    const failures = found.size + timeout.length > 0 ? [...found] : this.trailingFailures
    const blamed = [...failures, ...timeout, ...this.trailingSleeps]
    const first = blamed.reduce((least, { calls }) => Math.min(least, calls), Infinity)
    return { forget: [...new Set(blamed.flatMap(({ keys }) => keys))], detours: this.calls.slice(first) }
  }
}
