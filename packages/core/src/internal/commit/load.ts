import * as Effect from "effect/Effect"
import type { Keys, Operation, RecordKey, Rows, Transaction } from "../../Storage.ts"
import type { StorageError } from "../../StorageError.ts"
import type { Waitpoint } from "../state/entry.ts"
import type { RunState } from "../state/run.ts"
import type { TokenState } from "../state/token.ts"
import type { Needs } from "../transitions/transition.ts"
import { nameOf, type Workspace } from "../transitions/workspace.ts"

/** More than any one run has children, or any executor has runs. */
const ALL = 2 ** 31 - 1

/** The names of rows to lock, each once. */
export class LockSet {
  readonly runs = new Set<string>()
  readonly tokens = new Set<string>()
  readonly records = new Map<string, RecordKey>()

  get isEmpty(): boolean {
    return this.runs.size + this.tokens.size + this.records.size === 0
  }

  add({ runs = [], tokens = [], records = [] }: Keys): void {
    for (const id of runs) this.runs.add(id)
    for (const id of tokens) this.tokens.add(id)
    for (const key of records) this.records.set(nameOf(key), key)
  }

  toKeys(): Keys {
    return { runs: [...this.runs], tokens: [...this.tokens], records: [...this.records.values()] }
  }
}

/** Puts locked rows in the workspace, and notes which of those asked for do not exist. */
export const absorb = (workspace: Workspace, keys: Keys, rows: Rows): void => {
  for (const run of rows.runs) workspace.runs.load(run.id, run as RunState)
  for (const token of rows.tokens) workspace.tokens.load(token.id, token as TokenState)
  for (const record of rows.records) workspace.records.load(nameOf(record), record)
  for (const id of keys.runs ?? []) workspace.runs.load(id, undefined)
  for (const id of keys.tokens ?? []) workspace.tokens.load(id, undefined)
  for (const key of keys.records ?? []) workspace.records.load(nameOf(key), undefined)
}

/** Gathers what the transitions of one round lack, so that it is read with one query of each kind. */
export class Loader {
  readonly locks = new LockSet()
  private readonly waitpoints = new Set<string>()
  private readonly waitersOf = new Set<string>()
  private readonly waitpointsOf = new Set<string>()
  private readonly childrenOf = new Set<string>()
  private readonly heldBy = new Set<string>()

  constructor(private readonly workspace: Workspace) {}

  /** Says whether anything in `needs` has yet to be read. */
  request(needs: Needs): boolean {
    const { runs, tokens, records, waitpoints, children, held } = this.workspace
    let lacking = 0
    for (const key of needs.records ?? []) {
      if (records.has(nameOf(key))) continue
      this.locks.records.set(nameOf(key), key)
      lacking++
    }
    lacking += gather(needs.runs, runs, this.locks.runs) + gather(needs.tokens, tokens, this.locks.tokens)
    lacking += gather(needs.waitpoints, waitpoints.certain, this.waitpoints)
    lacking += gather(needs.waitersOf, waitpoints.readTargets, this.waitersOf)
    lacking += gather(needs.waitpointsOf, waitpoints.readRuns, this.waitpointsOf)
    lacking += gather(needs.childrenOf, children, this.childrenOf) + gather(needs.heldBy, held, this.heldBy)
    return lacking > 0
  }

  load(transaction: Transaction, wait: boolean): Operation<void> {
    return Effect.gen(() => this.loading(transaction, wait))
  }

  private *loading(transaction: Transaction, wait: boolean): Effect.fn.Return<void, StorageError> {
    const { workspace } = this
    if (!this.locks.isEmpty) {
      const keys = this.locks.toKeys()
      absorb(workspace, keys, yield* transaction.lock(keys, wait))
    }
    if (this.waitpoints.size + this.waitersOf.size + this.waitpointsOf.size > 0) {
      yield* this.loadWaitpoints(transaction)
    }
    if (this.childrenOf.size > 0) {
      for (const id of this.childrenOf) workspace.children.set(id, [])
      const rows = yield* transaction.findRuns({ parentIds: [...this.childrenOf], order: "ascending", limit: ALL })
      for (const { id, parentId } of rows) workspace.children.get(parentId!)!.push(id)
    }
    for (const holder of this.heldBy) {
      const rows = yield* transaction.findRuns({ holder, order: "ascending", limit: ALL })
      workspace.held.set(holder, rows.map(({ id }) => id))
    }
  }

  private loadWaitpoints(transaction: Transaction): Operation<void> {
    const { runs, waitpoints } = this.workspace
    const query = { ids: [...this.waitpoints], targets: [...this.waitersOf], runIds: [...this.waitpointsOf] }
    return Effect.map(transaction.findWaitpoints(query), (rows) => {
      for (const row of rows) waitpoints.load(row as Waitpoint, runs.has(row.runId))
      for (const id of query.ids) waitpoints.certain.load(id, undefined)
      for (const id of query.targets) waitpoints.readTargets.add(id)
      for (const id of query.runIds) waitpoints.readRuns.add(id)
    })
  }
}

/** Adds the names that are not known to `into`, and counts them. */
const gather = (
  names: ReadonlyArray<string> | undefined,
  known: { has(name: string): boolean },
  into: Set<string>
): number => {
  let lacking = 0
  if (!names) return lacking
  for (const name of names) {
    if (known.has(name)) continue
    into.add(name)
    lacking++
  }
  return lacking
}
