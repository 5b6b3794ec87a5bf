import type { Identity } from "../../state/entry.ts"

/** An operation whose result a branch has been given, as the predecessor of what the branch does next. */
export interface Link {
  readonly identity: Identity
  /** Counts the results that this execution has given out. */
  readonly turn: number
  /** The key of the nearest operation, from this one back, that an earlier execution recorded. */
  readonly base: string | undefined
  /** The nearest operation, from this one back, that is not a step. */
  readonly call: Identity | undefined
}

/** Where a branch stands: after a record, and then down the forks that have been made since. */
export class Place {
  /** How many forks have been made here. Those that have been joined no longer count. */
  forks = 0

  constructor(readonly after?: Link, readonly parent?: Place, readonly index = 0) {}

  fork(): Place {
    return new Place(this.after, this, this.forks++)
  }

  /** As `Position.fork` has it. */
  get path(): string | undefined {
    if (!this.parent) return undefined
    const [above, own] = [this.parent.path, `${this.index}/${this.parent.forks}`]
    return above === undefined ? own : `${above}.${own}`
  }
}

const levelsOf = (path: string | undefined): Array<Array<number>> =>
  path?.split(".").map((level) => level.split("/").map(Number)) ?? []

/** How many forks a path goes down. */
export const depthOf = (path: string | undefined): number => levelsOf(path).length

/** Orders two paths by when their forks were made. */
export const compareForks = (a: string | undefined, b: string | undefined): number => {
  const [left, right] = [levelsOf(a), levelsOf(b)]
  const at = left.findIndex(([index], depth) => index !== right[depth]?.[0])
  return at < 0 || at >= right.length ? left.length - right.length : left[at]![0]! - right[at]![0]!
}

/** Whether the branch at the first path is the one at the second, or one that goes on to fork it. */
export const leadsTo = (from: string | undefined, to: string | undefined): boolean => {
  const target = levelsOf(to)
  return levelsOf(from).every(([index], depth) => index === target[depth]?.[0])
}

/** Whether a path ends in the last of several forks, as that of a timeout's sleep does. */
export const isLastFork = (path: string | undefined): boolean => {
  const [index = 0, count] = levelsOf(path).at(-1) ?? []
  return index > 0 && index + 1 === count
}

const isInForkAt = (distance: number) => (path: string | undefined, other: string | undefined): boolean => {
  const [levels, others] = [levelsOf(path), levelsOf(other)]
  return levels.length > 0 &&
    levels.every(([index], depth) => others[depth]?.[0] === (depth === levels.length - 1 ? index! + distance : index))
}

/** Whether the second path is of the fork that was made just before the first, or is inside it, as a timeout's body is. */
export const isInForkBefore: (path: string | undefined, other: string | undefined) => boolean = isInForkAt(-1)

export const isInForkAfter: typeof isInForkBefore = isInForkAt(1)

/** A form of a path that stays the same when a fork comes or goes before those that it names. */
export const fromTheEnd = (path: string | undefined): string =>
  levelsOf(path).map(([index, count]) => count! - index!).join(".")
