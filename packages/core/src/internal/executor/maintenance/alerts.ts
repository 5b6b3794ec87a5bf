import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Scope from "effect/Scope"
import type { Operation } from "../../../Storage.ts"
import { StorageError } from "../../../StorageError.ts"
import type * as Executor from "../../../types/Executor.ts"
import type { Run } from "../../../types/Run.ts"
import type { Commit } from "../../commit/group.ts"
import { ClientTag, Engine } from "../../engine/engine.ts"
import { viewsOf } from "../../queries/view.ts"
import { ALERTS_HEARD, type RecordOf } from "../../state/records.ts"
import type { RunState } from "../../state/run.ts"
import { releaseAlert, takeAlert } from "../../transitions/alerts.ts"
import { reachMilestone } from "../../transitions/milestones.ts"
import { Alarm, sideBySide, supervise } from "../../util/background.ts"
import { show } from "../../util/refusal.ts"
import { within } from "../../util/time.ts"

type Alert = RecordOf<"alert">

const PAGE = 200
const AT_ONCE = 16
const RETRY = { first: 1000, longest: 300_000 }

/** Time for the commits around a handler, before another executor may take its alert. */
const MARGIN = 5000

/** How far the clock of an executor that raises an alert may be behind. */
const SKEW = 30_000

/** Other processes' alerts are looked for no more often than this. */
const RECHECK = 1000

/** Tells an executor's handler of the alerts in the storage. One that fails is left for later, and holds up no other. */
export class Alerter {
  private readonly alarm: Alarm
  private lookAgainAt = 0

  /** Alerts from before `since`, when the storage first had a handler, are dropped unheard. */
  constructor(
    private readonly engine: Engine,
    private readonly handler: (alert: Executor.Alert) => Effect.Effect<unknown, unknown>,
    private readonly timeout: number,
    private readonly since: number
  ) {
    this.alarm = new Alarm(engine.clock)
    this.alarm.set(0)
  }

  readonly committed = ({ workspace }: Commit): void => {
    const isRaised = workspace.records.changed.some(({ after }) =>
      after?.kind === "alert" && (after as Alert).tries === 0
    )
    if (isRaised) this.alarm.set(0)
  }

  /** A run has changed in another process. */
  recheck(): void {
    this.alarm.set(this.lookAgainAt)
  }

  readonly round: Operation<void> = Effect.gen(this, function*() {
    const { engine, alarm } = this
    yield* alarm.wait
    let [waiting, next] = [0, Infinity]
    for (let after: string | undefined, size = PAGE; size === PAGE;) {
      const page = (yield* engine.reader.findRecords("alert", { after, order: "ascending", limit: PAGE })) as Array<
        Alert
      >
      const old = page.filter(({ at }) => at < this.since)
      yield* engine.commitAll(old.map((alert) => releaseAlert(alert)))
      for (const some of Arr.chunksOf(page.filter(({ at }) => at >= this.since), AT_ONCE)) {
        const left = (yield* sideBySide(some.map(this.tell))).filter((until) => until !== undefined)
        waiting += left.length
        next = Math.min(next, ...left)
      }
      after = page.at(-1)?.id
      size = page.length
    }
    // Going through many that are waiting must not become all that the executor does.
    this.lookAgainAt = engine.now() + RECHECK + waiting
    alarm.set(Math.max(next, engine.now() + waiting))
  }).pipe(Effect.tapErrorCause(() => Effect.sync(() => this.alarm.set(0))))

  /** Gives the time to look at it again, if it is still there. */
  private readonly tell = (found: Alert): Operation<number | undefined> =>
    Effect.gen(this, function*() {
      const { engine, timeout } = this
      if ((found.heldUntil ?? 0) > engine.now()) return found.heldUntil
      const alert = yield* engine.commit(takeAlert(found, timeout + MARGIN))
      if (!alert) return engine.now() + timeout + MARGIN
      const rows = (yield* engine.reader.get({ runs: [alert.runId] })).runs as ReadonlyArray<RunState>
      const [run] = yield* viewsOf(engine, rows, { whole: true })
      const isHeard = !run || (yield* this.call(alert, run))
      const until = isHeard ? undefined : engine.now() + Math.min(RETRY.first * 2 ** (alert.tries - 1), RETRY.longest)
      yield* engine.commit(releaseAlert(alert, until))
      return until
    })

  private call({ type, at, message }: Alert, run: Run): Effect.Effect<boolean> {
    return Effect.gen(this, function*() {
      const what = type === "ended" ? `is ${run.status}. ${run.errorSummary}` : `has diverged. ${message}`
      const text = `Run ${run.id} of task ${show(run.taskId)} ${what}`
      const alert = { id: `${run.id}:${type}:${at}`, type, message: text, at: new Date(at), run }
      let isHeard = false
      const call = Effect.matchCauseEffect(Effect.suspend(() => this.handler(alert)), {
        onSuccess: () => Effect.sync(() => void (isHeard = true)),
        onFailure: (cause) => Effect.logError(`onAlert failed for run ${run.id}, and will be told again.`, cause)
      })
      if (!(yield* within(this.engine.clock, this.timeout, call))) {
        yield* Effect.logError(`onAlert took more than ${this.timeout} ms for run ${run.id}, and will be told again.`)
      }
      return isHeard
    })
  }
}

/** Starts telling a handler, which gets the executor's services and its client. */
export const startAlerter = (
  engine: Engine,
  onAlert: NonNullable<Executor.Options["onAlert"]>,
  timeout: number
): Effect.Effect<Alerter, StorageError, Scope.Scope> =>
  Effect.gen(function*() {
    const handler = (alert: Executor.Alert): Effect.Effect<unknown, unknown> =>
      Effect.scoped(Effect.provideService(onAlert(alert), ClientTag, engine)) as Effect.Effect<unknown, unknown>
    const alerter = new Alerter(engine, handler, timeout, (yield* engine.commit(reachMilestone(ALERTS_HEARD))) - SKEW)
    engine.committer.listeners.add(alerter.committed)
    yield* supervise("alerter", alerter.round)
    return alerter
  })
