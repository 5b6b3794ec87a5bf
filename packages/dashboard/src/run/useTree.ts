/** Reads what a waterfall shows: the journal and children of a run, and of each descendant that has been unfolded. */
import { get, list, path } from "../api/request.ts"
import type { JournalItem, Page, Run } from "../api/types.ts"
import { type Query, useQuery } from "../api/useQuery.ts"
import { FAILURES } from "../util/statuses.ts"

export interface Tree {
  readonly journals: ReadonlyMap<string, ReadonlyArray<JournalItem>>
  /** The descendants that are known. Of a run with very many children, those are the newest and the failed. */
  readonly runs: ReadonlyMap<string, Run>
}

const MAX_CHILDREN = 500

/** The run that a message went to is no child of its sender. */
export const childrenOf = ({ kind, runIds }: JournalItem): ReadonlyArray<string> => kind === "sendSignal" ? [] : runIds

const readChildren = async (parent: string): Promise<ReadonlyArray<Run>> => {
  const filter = { parent, limit: `${MAX_CHILDREN}` }
  const { items, nextCursor } = await get<Page<Run>>("runs", filter)
  if (nextCursor === undefined) return items
  return [...items, ...(await get<Page<Run>>("runs", { ...filter, status: FAILURES.join() })).items]
}

/** The batches that a continued run kept are children of the run that made them. */
const withKeptChildren = async (id: string, journal: ReadonlyArray<JournalItem>, own: ReadonlyArray<Run>) => {
  const known = new Map(own.map((run) => [run.id, run]))
  const parents = new Set([id])
  for (const last of journal.flatMap((item) => childrenOf(item).at(-1) ?? []).reverse()) {
    if (known.has(last)) continue
    const parent = await get<Run>(path`runs/${last}`).then(({ parentId }) => parentId, () => undefined)
    // What is left was pruned or is too old to be listed, and asking for each would take a request apiece.
    if (parent === undefined || parents.has(parent)) break
    parents.add(parent)
    for (const run of await readChildren(parent)) known.set(run.id, run)
  }
  return [...known.values()]
}

const readBranch = async (id: string) => {
  const journal = await list<JournalItem>(path`runs/${id}/journal`)
  const hasChildren = journal.some((item) => childrenOf(item).length > 0)
  const children = hasChildren ? await readChildren(id) : []
  return { id, journal, runs: await withKeptChildren(id, journal, children) }
}

/** A child may have been pruned before its parent, and then it simply has nothing to unfold. */
const readDescendant = (id: string) =>
  Promise.all([readBranch(id), get<Run>(path`runs/${id}`)]).then(
    ([branch, run]) => [{ ...branch, runs: [...branch.runs, run] }],
    () => []
  )

const readTree = async (id: string, unfolded: ReadonlyArray<string>): Promise<Tree> => {
  const branches = (await Promise.all([readBranch(id), ...unfolded.map(readDescendant)])).flat()
  return {
    journals: new Map(branches.map(({ id, journal }) => [id, journal])),
    runs: new Map(branches.flatMap(({ runs }) => runs).map((run) => [run.id, run]))
  }
}

/** Children change without their parent changing, and can outlive it. */
const pauseAfter = (run: Run) => (tree: Tree | undefined): number | undefined =>
  !tree || [run, ...tree.runs.values()].some((one) => !one.isCompleted || one.isCleaningUp) ? 1500 : undefined

export const useTree = (run: Run, unfolded: ReadonlyArray<string>): Query<Tree> =>
  useQuery(run.id, () => readTree(run.id, unfolded), {
    every: pauseAfter(run),
    revision: [run.revision, ...unfolded].join()
  })
