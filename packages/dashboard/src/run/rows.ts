/** Lays a run out as the rows of a waterfall: its attempts, their turns and operations, and the children of those. */
import type { JournalItem, Run, StepInFlight } from "../api/types.ts"
import type { IconName } from "../ui/Icon.tsx"
import { type AnyStatus, type Tone, toneOf } from "../ui/Status.tsx"
import { formatDuration, plural } from "../util/format.ts"
import { type Entry, inTurns, type Leaf, leavesOf, type Operation, sourceOf, statesIn, type Turn } from "./turns.ts"
import { childrenOf, type Tree } from "./useTree.ts"

/** What a row stands for. */
export type Subject =
  | { readonly type: "run"; readonly id: string }
  | { readonly type: "attempt"; readonly attempt: Run["attempts"][number] }
  | { readonly type: "operation" } & Operation
  | { readonly type: "inFlight"; readonly step: StepInFlight }
  | { readonly type: "turn"; readonly state: Operation }

/** How many runs of a batch have a status. Those with none have not been read. */
export interface Count {
  readonly status: AnyStatus | undefined
  readonly count: number
}

export interface Row {
  readonly key: string
  readonly depth: number
  readonly subject: Subject
  readonly label: string
  readonly note?: string | undefined
  readonly icon: IconName
  readonly status: AnyStatus | undefined
  readonly tone: Tone
  /** Work is drawn solid and waiting hatched. What a retry forgot, or an earlier run did, is pale. */
  readonly look: "work" | "wait" | "pale"
  /** A row with no start has no bar, and one with no end is still going. */
  readonly start: number | undefined
  readonly end: number | undefined
  /** When a run left its queue. */
  readonly dequeuedAt?: number | undefined
  /** It is `undefined` for a row with nothing under it. */
  readonly isOpen?: boolean | undefined
  /** The run whose journal must be read to unfold the row. */
  readonly opens?: string | undefined
  /** A run's place in its batch, from 1. */
  readonly place?: number | undefined
  /** What a folded batch holds. */
  readonly counts?: ReadonlyArray<Count> | undefined
  /** It has ended, but when is not known. */
  readonly isUntimed?: boolean | undefined
}

/** The rows that the user has folded or unfolded, by key. */
export type Folds = ReadonlyMap<string, Row>

/** A batch of more runs than this starts folded. */
const FEW = 12

const timeOf = (at: string | undefined): number | undefined => at === undefined ? undefined : Date.parse(at)

const spanOf = (of: { startedAt: string; finishedAt?: string | undefined }) => ({
  start: timeOf(of.startedAt),
  end: timeOf(of.finishedAt)
})

type Look = Pick<Row, "label" | "icon" | "tone" | "look" | "note">

const lookOf = ({ kind, name, runIds, startedAt, until }: JournalItem): Look => {
  const wait = { tone: "wait", look: "wait" } as const
  const length = until && formatDuration(Date.parse(until) - Date.parse(startedAt))
  switch (kind) {
    case "step":
      return { label: name, icon: "step", tone: "good", look: "work" }
    case "undo":
      return { label: name, note: "undo", icon: "undo", tone: "busy", look: "work" }
    case "trigger":
      return { label: `Trigger ${plural(runIds.length, "run")}`, icon: "branch", tone: "child", look: "work" }
    case "waitForRuns":
      return { label: `Wait for ${plural(runIds.length, "run")}`, icon: "branch", tone: "child", look: "wait" }
    case "createToken":
      return { label: "Create token", icon: "token", tone: "quiet", look: "work" }
    case "waitForToken":
      return { label: "Wait for token", icon: "token", ...wait }
    case "sendSignal":
      return { label: "Send", note: name, icon: "signal", tone: "quiet", look: "work" }
    case "waitForSignal":
      return { label: "Wait for", note: name, icon: "signal", ...wait }
    case "waitForTime":
      return { label: "Wait", note: length, icon: "clock", ...wait }
    case "sleep":
      return { label: "Sleep", note: length, icon: "clock", ...wait }
    case "backoff":
      return { label: "Back off", note: name, icon: "replay", tone: "quiet", look: "wait" }
  }
}

const runRow = (run: Run, key: string, depth: number): Row => ({
  key,
  depth,
  subject: { type: "run", id: run.id },
  label: run.taskId,
  icon: "task",
  status: run.status,
  tone: toneOf(run.status) === "bad" || run.isCanceled ? toneOf(run.status) : depth === 0 ? "busy" : "child",
  look: "work",
  start: timeOf(run.createdAt),
  dequeuedAt: timeOf(run.startedAt ?? run.finishedAt) ?? Infinity,
  end: timeOf(run.finishedAt)
})

const operationRow = (run: Run, item: JournalItem, index: number, key: string, depth: number): Row => {
  const isKept = run.sourceId !== undefined && item.startedAt < run.createdAt
  const span = spanOf(item)
  return {
    key,
    depth,
    subject: { type: "operation", runId: run.id, index, item },
    status: item.status,
    ...lookOf(item),
    ...span,
    // A run that ended in the middle of a wait left it open in the journal.
    end: span.end ?? timeOf(run.finishedAt),
    ...item.status === "FAILED" && { tone: "bad" },
    ...item.status === "ABANDONED" && { tone: "quiet", note: "abandoned" },
    ...item.isForgotten && item.status !== "FAILED" && { look: "pale" },
    ...isKept && { look: "pale", note: "kept" },
    ...isKept && item.kind === "step" && span.end === undefined && { end: span.start, isUntimed: true }
  }
}

const attemptRow = (attempt: Run["attempts"][number], key: string, depth: number): Row => ({
  key,
  depth,
  subject: { type: "attempt", attempt },
  label: `Attempt ${attempt.number}`,
  icon: "play",
  status: attempt.status,
  tone: attempt.status === "COMPLETED" ? "busy" : toneOf(attempt.status),
  look: "work",
  ...spanOf(attempt)
})

const inFlightRow = (step: StepInFlight, key: string, depth: number): Row => ({
  key,
  depth,
  subject: { type: "inFlight", step },
  label: step.name,
  note: `${step.kind === "undo" ? "undo, " : ""}try ${step.try}`,
  icon: "step",
  status: "EXECUTING",
  tone: "busy",
  look: "work",
  ...spanOf(step)
})

/** A turn lasts as long as what is recorded in it. */
const turnRow = (run: Run, { name, state, leaves }: Turn, key: string, depth: number): Row => {
  const spans = leaves.map((leaf) => spanOf(sourceOf(leaf)))
  const end = spans.reduce((latest, { end }) => Math.max(latest, end ?? timeOf(run.finishedAt) ?? Infinity), 0)
  return {
    key,
    depth,
    subject: { type: "turn", state },
    label: name,
    icon: "loop",
    status: undefined,
    tone: "quiet",
    look: "work",
    start: spans[0]!.start,
    end: end === Infinity ? undefined : end
  }
}

/** Failures come first, since a narrow screen may have room for no more. */
const countsOf = (ids: ReadonlyArray<string>, tree: Tree): Array<Count> => {
  const counts = new Map<AnyStatus | undefined, number>()
  for (const id of ids) {
    const status = tree.runs.get(id)?.status
    counts.set(status, (counts.get(status) ?? 0) + 1)
  }
  const rank = ({ status }: Count): string => !status ? "2" : `${toneOf(status) === "bad" ? 0 : 1}${status}`
  return Array.from(counts, ([status, count]) => ({ status, count })).sort((a, b) => rank(a).localeCompare(rank(b)))
}

/** For a search, batches and attempts have no folds, so that it finds what is inside them. */
export const rowsOf = (root: Run, tree: Tree, folds: Folds, isSearch: boolean): Array<Row> => {
  const rows = [runRow(root, "", 0)]

  const add = (row: Row, isOpenAtFirst: boolean): boolean => {
    const isForced = isSearch && row.opens === undefined
    const isOpen = isForced || isOpenAtFirst !== folds.has(row.key)
    rows.push({ ...row, isOpen: isForced ? undefined : isOpen, counts: isOpen ? undefined : row.counts })
    return isOpen
  }

  /** `fallback` stands in for a child that has not been read. */
  const addChild = (id: string, key: string, depth: number, fallback: Row): void => {
    const child = tree.runs.get(id)
    const row = child ? runRow(child, key, depth) : { ...fallback, key, depth, subject: { type: "run", id } as const }
    if (add({ ...row, place: fallback.place, opens: id }, false) && child) addRun(child, key, depth + 1)
  }

  const addOperation = (run: Run, { item, index }: Operation, key: string, depth: number): void => {
    const row = operationRow(run, item, index, key, depth)
    const [first, second] = childrenOf(item)
    if (first === undefined) return void rows.push(row)
    if (second === undefined) return addChild(first, row.key, depth, { ...row, label: item.name, icon: "task" })
    if (!add({ ...row, counts: countsOf(item.runIds, tree) }, item.runIds.length <= FEW)) return
    item.runIds.forEach((id, place) => {
      const unread = { ...row, label: "Run", icon: "task", status: undefined, start: undefined } as const
      addChild(id, `${row.key}/${place}`, depth + 1, { ...unread, place: place + 1 })
    })
  }

  const addEntries = (run: Run, entries: ReadonlyArray<Entry>, key: string, depth: number): void => {
    for (const entry of entries) {
      if (entry.type === "inFlight") rows.push(inFlightRow(entry.step, `${key}/${entry.id}`, depth))
      else if (entry.type === "operation") addOperation(run, entry, `${key}/${entry.id}`, depth)
      else if (add(turnRow(run, entry, `${key}/${entry.id}`, depth), true)) {
        addEntries(run, entry.entries, key, depth + 1)
      }
    }
  }

  /** A lone attempt gets no row, since it would only repeat the run's. */
  const addRun = (run: Run, key: string, depth: number): void => {
    const attempts = run.attempts.length > 1 || run.status === "DELAYED" ? run.attempts : []
    const leaves = leavesOf(run, tree.journals.get(run.id) ?? [])
    const states = statesIn(leaves)
    // The first list is of what came before any attempt.
    const byAttempt = [[], ...attempts].map((): Array<Leaf> => [])
    let current = 0
    for (const leaf of leaves) {
      while (attempts[current] && attempts[current]!.startedAt <= sourceOf(leaf).startedAt) current++
      byAttempt[current]!.push(leaf)
    }
    addEntries(run, inTurns(byAttempt[0]!, states), key, depth)
    attempts.forEach((attempt, index) => {
      const row = attemptRow(attempt, `${key}/attempt-${attempt.number}`, depth)
      if (add(row, true)) addEntries(run, inTurns(byAttempt[index + 1]!, states), key, depth + 1)
    })
  }

  addRun(root, "", 1)
  return rows
}
