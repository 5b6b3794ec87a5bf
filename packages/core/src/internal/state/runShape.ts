import type { RunState } from "./run.ts"

type Writable<A> = { -readonly [K in keyof A]: A[K] }

/**
 * A run with all the usual fields in place, laid over with `fields`. Runs that gain their fields one by one, as they
 * are claimed and finished, each end up as a hash table of their own, which makes every later use of them slow.
 */
export const runOf = (...fields: ReadonlyArray<Partial<RunState>>): Writable<RunState> => {
  const run: Writable<RunState> = {
    id: "",
    task: "",
    queue: "",
    key: "",
    status: "QUEUED",
    revision: 1,
    epoch: 0,
    attempt: 0,
    journal: 0,
    rank: 0,
    createdAt: 0,
    updatedAt: 0,
    payload: "",
    lane: undefined,
    holder: undefined,
    dueAt: undefined,
    version: undefined,
    machine: undefined,
    ttl: undefined,
    trace: undefined,
    tags: undefined,
    parentId: undefined,
    parentTask: undefined,
    root: undefined,
    batchId: undefined,
    startedAt: undefined,
    attemptStartedAt: undefined,
    finishedAt: undefined,
    activeTime: undefined,
    outcome: undefined,
    awaited: undefined,
    limited: undefined
  }
  for (const some of fields) Object.assign(run, some)
  return run
}
