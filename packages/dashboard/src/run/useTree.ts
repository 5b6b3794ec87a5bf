/** Reads what a waterfall shows: the journal and children of a run, and of each descendant that has been unfolded. */
import { get, list, path } from "../api/request.ts"
import type { JournalItem, Page, Run } from "../api/types.ts"
import { type Query, useQuery } from "../api/useQuery.ts"

export interface Tree {
  readonly journals: ReadonlyMap<string, ReadonlyArray<JournalItem>>
  /** The descendants that are known. Of a run with very many children, those are the newest. */
  readonly runs: ReadonlyMap<string, Run>
}

const MAX_CHILDREN = 500

const readBranch = async (id: string) => {
  const journal = await list<JournalItem>(path`runs/${id}/journal`)
  const hasChildren = journal.some(({ runIds }) => runIds.length > 0)
  const children = hasChildren ? (await get<Page<Run>>("runs", { parent: id, limit: `${MAX_CHILDREN}` })).items : []
  return { id, journal, runs: children }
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
