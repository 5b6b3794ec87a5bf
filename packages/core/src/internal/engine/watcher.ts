import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import type { Operation, Reader } from "../../Storage.ts"
import type { Commit } from "../commit/group.ts"
import type { RunState } from "../state/run.ts"
import { Notifier } from "../util/background.ts"

/** Gets the latest state of a run, or `undefined` if it is gone. It may get the same state twice. */
type Observer = (id: string, run: RunState | undefined) => void

/** Gets the runs that this process changed, or `undefined` when another process may have changed any. */
type Listener = (runs: ReadonlyArray<RunState> | undefined) => void

const READ_AT_ONCE = 1000

export const readRuns = (reader: Reader, ids: Iterable<string>): Operation<Map<string, RunState>> =>
  Effect.map(
    Effect.forEach(Arr.chunksOf(ids, READ_AT_ONCE), (runs) => reader.get({ runs })),
    (pages) => new Map(pages.flatMap(({ runs }) => runs.map((run) => [run.id, run as RunState] as const)))
  )

/** Tells those who wait outside a run what has become of runs. However many wait, a hint costs one read. */
export class Watcher {
  private readonly observers = new Map<string, Set<Observer>>()
  private readonly listeners = new Set<Listener>()
  private readonly stale = new Notifier()

  constructor(private readonly reader: Reader) {}

  /** Gives the function that stops observing. */
  observe(ids: ReadonlyArray<string>, observer: Observer): () => void {
    for (const id of ids) this.observers.set(id, (this.observers.get(id) ?? new Set()).add(observer))
    return () => {
      for (const id of ids) {
        const observers = this.observers.get(id)
        if (observers?.delete(observer) && observers.size === 0) this.observers.delete(id)
      }
    }
  }

  listen(listener: Listener): () => void {
    this.listeners.add(listener)
    return () => this.listeners.delete(listener)
  }

  readonly committed = ({ workspace }: Commit): void => {
    if (this.observers.size + this.listeners.size === 0) return
    const runs: Array<RunState> = []
    for (const { before, after } of workspace.runs.changed) {
      if (after) runs.push(after)
      this.tell((after ?? before)!.id, after)
    }
    if (runs.length > 0) { for (const listener of this.listeners) listener(runs) }
  }

  hinted(): void {
    if (this.observers.size > 0) this.stale.notify()
    for (const listener of this.listeners) listener(undefined)
  }

  readonly round: Operation<void> = Effect.gen(this, function*() {
    yield* this.stale.wait
    const ids = [...this.observers.keys()]
    const runs = yield* Effect.tapErrorCause(readRuns(this.reader, ids), () => Effect.sync(this.stale.notify))
    for (const id of ids) this.tell(id, runs.get(id))
  })

  private tell(id: string, run: RunState | undefined): void {
    for (const observer of this.observers.get(id) ?? []) observer(id, run)
  }
}
