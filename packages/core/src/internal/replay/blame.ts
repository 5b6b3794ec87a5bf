import * as Cause from "effect/Cause"
import { errorsIn } from "../values/advice.ts"

interface Failure {
  readonly keys: ReadonlyArray<string>
  readonly error: unknown
}

const MAX_TRAILING = 10_000

/** Works out which recorded failures ended an attempt, so that a retry does those operations again and no others. */
export class Blame {
  private readonly failures: Array<Failure> = []
  /** The failures and sleeps that the run has not moved on from. */
  private trailingFailures: Array<Failure> = []
  private trailingSleeps: Array<string> = []
  private lastSleep: string | undefined

  failed(keys: ReadonlyArray<string>, error: unknown): void {
    this.failures.push({ keys, error })
    this.trailingFailures.push({ keys, error })
  }

  slept(key: string): void {
    if (this.trailingSleeps.length < MAX_TRAILING) this.trailingSleeps.push(key)
    this.lastSleep = key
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
  keysFor(cause: Cause.Cause<unknown>): Array<string> {
    const errors = [...Cause.failures(cause), ...Cause.defects(cause)].flatMap(errorsIn)
    const found = new Set<Failure>()
    for (const error of errors) {
      // Two steps can fail with equal strings, and then each is to blame once.
      const failure = this.failures.findLast((failure) => failure.error === error && !found.has(failure))
      if (failure) found.add(failure)
    }
    const timeout = this.lastSleep !== undefined && errors.some(Cause.isTimeoutException) ? [this.lastSleep] : []
    const failures = found.size + timeout.length > 0 ? [...found] : this.trailingFailures
    return [...new Set([...failures.flatMap(({ keys }) => keys), ...timeout, ...this.trailingSleeps])]
  }
}
