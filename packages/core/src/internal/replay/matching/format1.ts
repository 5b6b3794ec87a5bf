/**
 * How a run that began on format 1 finds its records. Its journal has no positions, so it goes by counts and arguments,
 * as it did when it began. Do not improve this: runs in flight depend on each of its guesses.
 */
import * as Effect from "effect/Effect"
import { type CallIdentity, type Description, type Entry, isOpening } from "../../state/entry.ts"
import { fingerprint } from "../../util/text.ts"
import type { Branch } from "../execution/branch.ts"
import type { Journal, OperationState } from "../journal.ts"
import { type Matcher, stepKey } from "./matcher.ts"

export const isFormat1 = (entries: ReadonlyArray<Entry>): boolean => {
  const first = entries.find((entry) => isOpening(entry) || entry.type === "place")
  return first !== undefined && !("seen" in first && first.seen !== undefined)
}

/** Recorded calls under some name, earliest first. */
class Index {
  private readonly operations = new Map<string, { readonly list: Array<OperationState>; next: number }>()

  add(name: string, operation: OperationState): void {
    if (!this.operations.get(name)?.list.push(operation)) this.operations.set(name, { list: [operation], next: 0 })
  }

  /** `takesDetours` must be the same each time for one name. */
  firstUntaken(name: string, takesDetours: boolean): OperationState | undefined {
    const queue = this.operations.get(name)
    if (!queue) return undefined
    const isPassed = (operation?: OperationState): boolean | undefined =>
      operation?.isTaken || operation?.isRedone || (operation?.detourFrom !== undefined && !takesDetours)
    while (isPassed(queue.list[queue.next])) queue.next++
    return queue.list[queue.next]
  }
}

/** From the closest match to the loosest: same arguments in the same branch, same arguments, same branch. */
const matchNames = ({ kind, name, print }: Description, branch: string, scope = ""): ReadonlyArray<string> => [
  `${scope}\t${kind}\t${name}\t${print}\t${branch}`,
  `${scope}\t${kind}\t${name}\t${print}\t*`,
  `${scope}\t${kind}\t${name}\t*\t${branch}`
]

const BY_ORDER = 2

/** A branch's parent's path, and its number among that parent's forks. */
const pathOf = ({ parent, number }: Branch): string => parent ? `${pathOf(parent)}.${number}` : ""

const digestOf = (scope: ReadonlyArray<string> | undefined): string | undefined =>
  scope && fingerprint(JSON.stringify(scope))

/** What is in a scope takes that scope's record, or else one from before the code had the scope. */
export class Format1Matcher implements Matcher {
  readonly hasPositions = false
  readonly isSpent = true
  private readonly calls = new Index()
  private callCount = 0
  private readonly sleeps = new Map<string, OperationState>()
  private sleepCount = 0
  private readonly occurrences = new Map<string, number>()
  private readonly keys = new Set<string>()
  private readonly redone = new Set<string>()

  constructor(private readonly journal: Journal, entries: ReadonlyArray<Entry>) {
    for (const entry of entries) {
      if (entry.type === "redo") this.redone.add(entry.key)
      if (!isOpening(entry)) continue
      const isNew = !this.keys.has(entry.key)
      this.keys.add(entry.key)
      if (entry.type === "step") continue
      const operation = journal.operation(entry.key)
      if (entry.kind === "sleep") {
        this.sleepCount = Math.max(this.sleepCount, Number(entry.key.slice("sleep:".length)))
        this.sleeps.set(entry.branch!, operation).set(entry.print, operation)
      } else if (isNew && entry.key.startsWith("call:")) {
        this.callCount = Math.max(this.callCount, Number(entry.key.slice("call:".length)))
        // A call that is forgotten stays in the index, so that doing it again does not take the next call's record.
        for (const name of matchNames(entry, entry.branch!, digestOf(entry.scope))) this.calls.add(name, operation)
      }
    }
  }

  find(branch: Branch, what: Description): Effect.Effect<OperationState> {
    const scope = branch.scope?.names
    const found = what.kind === "step"
      ? { key: this.step(what.name, digestOf(scope)) }
      : what.kind === "sleep"
      ? this.sleep(branch, Number(what.print))
      : { key: this.call(what, pathOf(branch), digestOf(scope)), branch: pathOf(branch) }
    const operation = this.journal.take(found.key)
    operation.identity = { ...what, scope, ...found }
    return Effect.succeed(operation)
  }

  hasPassed(): Effect.Effect<boolean> {
    return Effect.succeed(this.journal.hasUnreached())
  }

  restOfScope(): Array<string> {
    return []
  }

  drop(): void {}

  reserve(): void {}

  forget(): void {}

  holdsBack(): boolean {
    return false
  }

  unblock(): boolean {
    return false
  }

  withholds(): boolean {
    return false
  }

  mayEnd(): boolean {
    return true
  }

  /** Counts uses of a name, from 1. */
  private occurrence(name: string): number {
    const count = (this.occurrences.get(name) ?? 0) + 1
    this.occurrences.set(name, count)
    return count
  }

  private step(name: string, scope: string | undefined): string {
    const next = (prefix: string): string => {
      const key = stepKey("step", `${prefix}${this.occurrence(`${prefix}step:${name}`)}`, 1, name)
      return this.redone.has(key) ? next(prefix) : key
    }
    if (scope === undefined) return next("")
    const scoped = next(`${scope}-`)
    const unscoped = stepKey("step", (this.occurrences.get(`step:${name}`) ?? 0) + 1, 1, name)
    return !this.keys.has(scoped) && this.keys.has(unscoped) && !this.redone.has(unscoped) ? next("") : scoped
  }

  /**
   * A call goes by its arguments first, and failing that by its order within its branch. A detour is never taken by
   * order, and one that is a timer is not taken at all.
   */
  private call(what: Description, branch: string, scope: string | undefined): string {
    for (const within of new Set([scope, undefined])) {
      for (const [at, name] of matchNames(what, branch, within).entries()) {
        const operation = this.calls.firstUntaken(name, at !== BY_ORDER && what.kind !== "timer")
        if (operation) return operation.key
      }
    }
    return `call:${++this.callCount}`
  }

  /** A sleep goes by its place in its branch if the record there is of about its length, and else by its length. */
  private sleep(branch: Branch, millis: number): Pick<CallIdentity, "key" | "print" | "branch"> {
    const place = `${pathOf(branch)}#${branch.sleeps++}`
    const length = `${millis}#${this.occurrence(`sleep:${millis}`)}`
    const operation = [this.sleeps.get(place), this.sleeps.get(length)].find((operation) => {
      if (!operation?.opening || operation.isTaken || operation.isRedone) return false
      const recorded = parseInt((operation.opening as CallIdentity).print)
      return recorded <= millis * 2 && millis <= recorded * 2
    })
    return { key: operation?.key ?? `sleep:${++this.sleepCount}`, print: length, branch: place }
  }
}
