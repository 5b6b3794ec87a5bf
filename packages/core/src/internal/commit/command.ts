import type { StorageError } from "../../StorageError.ts"
import type { Transition } from "../transitions/transition.ts"

export interface Command<A = unknown> {
  readonly transition: Transition<A>
  /** When its caller stops waiting for a storage that is away. An executor's writes wait for as long as it takes. */
  readonly deadline: number
  /** The run whose write it is. One run's writes commit in the order in which they were made. */
  readonly runId?: string | undefined
  /** A heartbeat is never handed to the committer of blocked writes. */
  readonly isUrgent?: boolean | undefined
  /** It waits for the runs' writes that came before it, whichever writer has them. */
  readonly isBarrier?: boolean | undefined
  done(result: A): void
  failed(error: StorageError): void
}

/** The commands that no writer has taken yet, the oldest first. */
export class CommandQueue {
  private commands: Array<Command> = []

  get size(): number {
    return this.commands.length
  }

  push(command: Command): void {
    this.commands.push(command)
  }

  putBack(commands: ReadonlyArray<Command>): void {
    this.commands = [...commands, ...this.commands]
  }

  /** Whether at least `count` commands match. */
  has(count: number, matches: (command: Command) => boolean): boolean {
    if (this.commands.length < count) return false
    for (const command of this.commands) if (matches(command) && --count === 0) return true
    return false
  }

  /** Takes out the first `limit` that match. */
  take(limit: number, matches: (command: Command) => boolean = () => true): Array<Command> {
    const [taken, left]: [Array<Command>, Array<Command>] = [[], []]
    for (const command of this.commands) (taken.length < limit && matches(command) ? taken : left).push(command)
    this.commands = left
    return taken
  }
}
