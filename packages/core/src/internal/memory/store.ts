import * as Effect from "effect/Effect"
import type { Due, KeyQuery, RunQuery, RunRow, Store, TokenQuery, TokenRow } from "../../Storage.ts"
import { byText, pageOf, SortedSet, take } from "./sorted.ts"
import { recordName, State } from "./state.ts"
import { write } from "./write.ts"

/** An empty store. */
export const makeStore = (): Store => {
  const state = new State()
  const { lanes, records, runs, tokens, waitpoints } = state
  return {
    get: (keys) =>
      Effect.sync(() => ({
        runs: runs.pick(keys.runs ?? []),
        tokens: tokens.pick(keys.tokens ?? []),
        records: records.pick((keys.records ?? []).map(recordName))
      })),
    findRuns: (query) => Effect.sync(() => findRuns(state, query)),
    findTokens: (query) => Effect.sync(() => findTokens(state, query)),
    findRecords: (kind, page) =>
      Effect.sync(() => pageOf(records.having("kind", [kind]), page, (id) => records.get(recordName({ kind, id })))),
    findWaitpoints: ({ ids = [], runIds = [], targets = [] }) =>
      Effect.sync(() =>
        waitpoints.pick(
          new Set([
            ...ids,
            ...idsIn(waitpoints.having("runId", runIds)),
            ...idsIn(waitpoints.having("target", targets))
          ])
        )
      ),
    journal: (runId, after, type) =>
      Effect.sync(() =>
        [...state.entries.get(runId)?.values() ?? []]
          .filter((entry) => entry.seq > after && is(type, entry.type))
          .sort((left, right) => left.seq - right.seq)
      ),
    blobs: (keys) => Effect.sync(() => keys.flatMap(({ name, owner }) => state.blobs.get(owner)?.get(name) ?? [])),
    lanes: () =>
      Effect.sync(() =>
        lanes.names().map((lane) => {
          const [last] = lanes.get(lane).below(() => false)
          return { lane, lastKey: last!.key }
        })
      ),
    keys: (queries) => Effect.sync(() => queries.map((query) => keysOf(state, query))),
    heads: (queries) =>
      Effect.sync(() =>
        queries.flatMap(({ key, lane, limit }) => {
          const places = take(lanes.get(lane).from((place) => place.key >= key), limit, (place) => place.key === key)
          return runs.pick(places.map((place) => place.id))
        })
      ),
    slots: () =>
      Effect.sync(() =>
        tally(runs.pick(idsIn(runs.having("holder"))), ({ holder, key, queue }) => ({ queue, key, holder: holder! }))
      ),
    counts: (statuses) =>
      Effect.sync(() =>
        tally(runs.pick(idsIn(runs.having("status", statuses))), ({ queue, status }) => ({ queue, status }))
      ),
    due: (now, limit) => Effect.sync(() => due(state, now, limit)),
    write: (changes) => write(state, changes)
  }
}

const is = (wanted: string | undefined, value: string | undefined): boolean => wanted === undefined || wanted === value

const among = (wanted: ReadonlyArray<string> | undefined): (value: string | undefined) => boolean => {
  const set = new Set<string | undefined>(wanted)
  return (value) => wanted === undefined || set.has(value)
}

const idsIn = (sets: ReadonlyArray<SortedSet<string>>): Array<string> => sets.flatMap((set) => [...set.from()])

const findRuns = (state: State, query: RunQuery): Array<RunRow> => {
  const [status, task, parent] = [among(query.statuses), among(query.tasks), among(query.parentIds)]
  const tagged = query.tag === undefined ? undefined : state.tags.get(query.tag)
  const matches = (run: RunRow): boolean =>
    status(run.status) && task(run.task) && parent(run.parentId) &&
    is(query.queue, run.queue) && is(query.version, run.version) && is(query.holder, run.holder) &&
    run.updatedAt >= (query.updatedSince ?? -Infinity) &&
    (!tagged || take(tagged.from((id) => id >= run.id), 1)[0] === run.id)
  return pageOf(candidates(state, query), query, (id) => {
    const run = state.runs.get(id)
    return run && matches(run) ? run : undefined
  })
}

const setOf = (ids: ReadonlyArray<string>): SortedSet<string> => {
  const set = new SortedSet(byText)
  for (const id of ids) set.add(id)
  return set
}

/** The ids under the condition that is likely to be the narrowest. */
const candidates = ({ runs, tags }: State, query: RunQuery): Array<SortedSet<string>> => {
  if (query.ids) return [setOf(query.ids)]
  if (query.parentIds) return runs.having("parentId", query.parentIds)
  if (query.holder !== undefined) return runs.having("holder", [query.holder])
  if (query.tag !== undefined) return [tags.get(query.tag)]
  if (query.tagStarts) {
    const found = tags.names().filter((tag) => query.tagStarts!.some((start) => tag.startsWith(start)))
    return [setOf(idsIn(found.map((tag) => tags.get(tag))))]
  }
  return query.statuses ? runs.having("status", query.statuses) : runs.having("task", query.tasks)
}

const findTokens = ({ tags, tokens }: State, query: TokenQuery): Array<TokenRow> => {
  const status = among(query.statuses)
  const sets = query.tag === undefined ? tokens.having("status", query.statuses) : [tags.get(query.tag)]
  return pageOf(sets, query, (id) => {
    const token = tokens.get(id)
    return token && status(token.status) ? token : undefined
  })
}

const keysOf = ({ lanes }: State, { after, lane, limit }: KeyQuery): Array<string> => {
  const places = lanes.get(lane)
  const keys: Array<string> = []
  while (keys.length < limit) {
    const last = keys.at(-1) ?? after
    const [next] = places.from((place) => last === undefined || place.key > last)
    if (!next) break
    keys.push(next.key)
  }
  return keys
}

const tally = <Group extends Record<string, string>>(
  runs: ReadonlyArray<RunRow>,
  groupOf: (run: RunRow) => Group
): Array<Group & { count: number }> => {
  const groups = new Map<string, Group & { count: number }>()
  for (const run of runs) {
    const group = groupOf(run)
    const name = Object.values(group).join("\0")
    const counted = groups.get(name)
    if (counted) counted.count++
    else groups.set(name, { ...group, count: 1 })
  }
  return [...groups.values()]
}

const due = ({ records, runs, tokens, waitpoints }: State, now: number, limit: number): Due => {
  const next = Math.min(runs.next(now), tokens.next(now), records.next(now), waitpoints.next(now))
  return {
    runs: runs.due(now, limit).map((run) => run.id),
    tokens: tokens.due(now, limit).map((token) => token.id),
    records: records.due(now, limit).map(({ id, kind }) => ({ kind, id })),
    waitpoints: waitpoints.due(now, limit),
    next: next === Infinity ? undefined : next
  }
}
