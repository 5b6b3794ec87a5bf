/**
 * All that a simulation does, as plain data. Times are in milliseconds. Any optional field and any item of a list
 * can be taken away and leave a valid scenario, which is how one is shrunk.
 */

type Optional<A> = { readonly [K in keyof A]?: A[K] | undefined }

export type Operation =
  | StepOperation
  | TokenOperation
  | CallOperation
  | SignalOperation
  /** The run itself writes one text to a stream, so many times. */
  | { readonly type: "write"; readonly stream: Channel; readonly times: number }
  | { readonly type: "iterate"; readonly name: string; readonly times: number; readonly body: Operation }
  | { readonly type: "timer"; readonly millis: number } & Optional<{ asDate: true; holdSlot: true }>
  /** `sleep` is `Effect.sleep`. `promise` is work outside any step, which takes another time on each replay. */
  | { readonly type: "sleep" | "promise"; readonly millis: number }
  /** Fails the run's first `attempts` attempts. */
  | { readonly type: "fail"; readonly attempts: number }
  | { readonly type: "sequence" | "all" | "race" | "raceFirst"; readonly of: ReadonlyArray<Operation> }
  /** A fork is never joined, so the end of the run interrupts it. */
  | { readonly type: "catch" | "fork"; readonly body: Operation }
  | { readonly type: "loop"; readonly times: number; readonly body: Operation }
  | { readonly type: "timeout"; readonly millis: number; readonly body: Operation }
  | { readonly type: "ensuring"; readonly body: Operation; readonly finalizer: Operation }

/** The name of a signal or a stream. */
export type Channel = "a" | "b"

export type StepOperation =
  & { readonly type: "step"; readonly name: string }
  & Optional<{
    millis: number
    /** It fails until this many failures of it are on record, so that a try which is cut off changes nothing. */
    failures: number
    backoff: number
    timeout: number
    undo: Optional<{ millis: number; failures: number }>
    setsMetadata: true
    /** Each try writes a chunk to each of these as it begins, and another as it ends. */
    streams: ReadonlyArray<Channel>
  }>

/** Has a message sent to the run, and waits for one. Waits share a mailbox, so each may be given another's. */
export type SignalOperation =
  & {
    readonly type: "signal"
    readonly name: string
    readonly signal: Channel
    readonly sender: "client" | "child" | "itself"
  }
  & Optional<{
    after: number
    /** How many more messages are sent than it takes. */
    spare: number
    /** The client sends each message twice under an idempotency key, and again at each replay. */
    isKeyed: true
    /** The wait races one for the other signal, which is sent too. */
    hasRival: true
    timeout: number
    holdSlot: true
  }>

export type TokenOperation =
  & {
    readonly type: "token"
    readonly name: string
    readonly closer: "client" | "child" | "itself" | "nobody"
    readonly timeout: number
  }
  & Optional<{
    after: number
    /** The client counts `after` from the commit of the wait, and so races the run's park. */
    onceAwaited: true
    fails: true
    holdSlot: true
  }>

/**
 * `wait` triggers and waits in one call, `result` in two, `cancel` cancels in between, and `leave` never waits. `send`
 * starts a singleton by sending it a message, and is `result` for any other plan.
 */
export type CallOperation =
  & {
    readonly type: "child" | "batch"
    readonly then: "wait" | "result" | "cancel" | "leave" | "send"
    readonly plans: ReadonlyArray<Plan>
  }
  & Optional<{ holdSlot: true; stampsPayload: true }>

/** One run: its code, and the options of its trigger. */
export type Plan =
  & { readonly name: string; readonly task: number; readonly body: Operation }
  & Optional<{
    /** Its name is its idempotency key, and several callers may have it. */
    isShared: true
    /** Its name is its singleton key, and several callers may have it, each with a mode of its own. */
    singleton: "skip" | "replace"
    hasLargeOutput: true
    concurrencyKey: string
    backoff: number
    delay: number
    priority: number
    ttl: number
    timeout: number
    maxDuration: number
  }>

export type TaskSpec = Optional<{
  concurrencyLimit: number
  rateLimit: { readonly limit: number; readonly period: number }
  holdSlot: true
  /** It has every hook, and each takes this long. */
  hookMillis: number
  hasMiddleware: true
}>

export type ExecutorSpec = Optional<{
  concurrency: number
  lease: number
  warmFor: number
  maxWarmRuns: number
  replayAtEveryWait: true
  shutdownGrace: number
}>

/** A trigger by the client. */
export type Root =
  & { readonly plan: Plan }
  & Optional<{
    at: number
    cancelAfter: number
    subscribes: true
    /** If it is a singleton, it is started by sending it a message, twice under one idempotency key. */
    sends: true
    /** It is triggered again after each of `gaps`. */
    debounce: { readonly mode: "leading" | "trailing"; readonly delay: number; readonly gaps: ReadonlyArray<number> }
  }>

/** An executor dies, is shut down, is paused or is cut off from the storage, and is back after `millis`. */
export type Incident =
  & {
    readonly type: "death" | "shutdown" | "pause" | "outage"
    readonly executor: number
    readonly at: number
    readonly millis: number
  }
  & Optional<{
    /** Waits for the executor's next commit but `skip`, and strikes just before or after it. */
    commit: { readonly side: "before" | "after"; readonly skip: number }
  }>

/** Probabilities, for each call to the storage. */
export type FaultRates = Optional<{
  slowCall: number
  failedRead: number
  failedCommit: number
  lostAnswer: number
  /** The caller is told of a failure while its whole transaction is still on the way. */
  lateCommit: number
  lostHint: number
}>

export type Scenario =
  & {
    /** Whether the result may depend on what comes first. If not, faults must not change it. */
    readonly hasTiming: boolean
    /** `rows` runs transactions side by side with row locks, as PostgreSQL does. `whole` runs one at a time. */
    readonly locking: "rows" | "whole"
    readonly tasks: readonly [TaskSpec, TaskSpec, TaskSpec]
    readonly executors: ReadonlyArray<ExecutorSpec>
    readonly roots: ReadonlyArray<Root>
    readonly incidents: ReadonlyArray<Incident>
    readonly rates: FaultRates
  }
  & Optional<{
    globalLimit: number
    /** Every executor has an `onAlert`, which takes this long, and fails the first times that it hears of each run. */
    alerts: Optional<{ millis: number; failures: number }>
    /** Each run's streams are read from its start. A reader drops out after `take` events, and resumes by cursor. */
    readers: Optional<{ take: number; pause: number }>
    /** The storage ignores `spentEntries`. */
    keepsSpent: true
    /** The storage offers `assume`, as the SQL ones do. */
    assumes: true
    /** With 1, an executor uses its second writer whenever it can. */
    overlapFrom: number
    /** How often the process that is running falls behind all the others. Rarely makes for long stalls. */
    demotion: number
    /** How often a process runs another of its ready fibers than the first. */
    disorder: number
    /** A fiber yields after this many operations. */
    timeSlice: number
  }>

/** Rates of faults apply until this time, and incidents begin before it. */
export const CALM_AT = 90_000

export const ATTEMPTS = 3

export const withoutFaults = (scenario: Scenario): Scenario => ({ ...scenario, incidents: [], rates: {} })
