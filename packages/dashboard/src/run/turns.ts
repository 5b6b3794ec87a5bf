/** Sorts what a run has done into the turns of its loops. */
import type { JournalItem, Run, StepInFlight } from "../api/types.ts"

/** `index` is its place in the journal of its run. */
export interface Operation {
  readonly runId: string
  readonly index: number
  readonly item: JournalItem
}

/** An `id` stays the same while a loop's older turns leave the journal, as an `index` does not. */
export type Leaf =
  | { readonly type: "operation"; readonly id: string } & Operation
  | { readonly type: "inFlight"; readonly id: string; readonly step: StepInFlight }

export interface Turn {
  readonly type: "turn"
  readonly id: string
  readonly name: string
  /** The step that recorded the state which it began with. It is not among the `entries`. */
  readonly state: Operation
  readonly entries: Array<Entry>
  /** All that is in it, at any depth. */
  readonly leaves: Array<Leaf>
}

export type Entry = Leaf | Turn

export const sourceOf = (leaf: Leaf): JournalItem | StepInFlight => leaf.type === "operation" ? leaf.item : leaf.step

export const leavesOf = (run: Run, journal: ReadonlyArray<JournalItem>): Array<Leaf> => {
  const seen = new Map<string, number>()
  const idOf = (name: string): string => `${name} ${seen.set(name, (seen.get(name) ?? 0) + 1).get(name)}`
  return [
    ...journal.map((item, index): Leaf => ({
      type: "operation",
      id: idOf(`${item.startedAt} ${item.key}`),
      runId: run.id,
      index,
      item
    })),
    ...(run.stepsInFlight ?? []).map((step): Leaf => ({
      type: "inFlight",
      id: idOf(`${step.startedAt} ${step.name}`),
      step
    }))
  ]
}

/** The first step of each turn, by the scopes that lead to it. That step is what tells a turn from any other scope. */
export const statesIn = (leaves: ReadonlyArray<Leaf>): Map<string, Operation> =>
  new Map(leaves.flatMap((leaf) => {
    if (leaf.type !== "operation") return []
    const { kind, name, scope } = leaf.item
    const isState = kind === "step" && name.startsWith("state of ") && / #\d+$/.test(scope?.at(-1) ?? "") &&
      scope!.at(-1)!.startsWith(name.slice("state of ".length))
    return isState ? [[JSON.stringify(scope), leaf] as const] : []
  }))

/** Loops can be nested, and can run side by side. */
export const inTurns = (leaves: ReadonlyArray<Leaf>, states: ReadonlyMap<string, Operation>): Array<Entry> => {
  const top: Array<Entry> = []
  const turns = new Map<string, Turn>()
  for (const leaf of leaves) {
    const { scope = [] } = sourceOf(leaf)
    let [entries, isState] = [top, false]
    scope.forEach((name, depth) => {
      const path = JSON.stringify(scope.slice(0, depth + 1))
      const state = states.get(path)
      if (!state) return
      if (!turns.has(path)) {
        turns.set(path, { type: "turn", id: `${leaf.id} turn ${depth}`, name, state, entries: [], leaves: [] })
        entries.push(turns.get(path)!)
      }
      const turn = turns.get(path)!
      turn.leaves.push(leaf)
      entries = turn.entries
      isState = state === leaf && state.item.status === "COMPLETED"
    })
    if (!isState) entries.push(leaf)
  }
  return top
}
