/** Makes the scenario of a seed. */
import { Dice } from "./dice.ts"
import type * as S from "./scenario.ts"

/** Few and round, so that things often fall due at one instant. A timer of up to 5,000 does not park. */
const SHORT = [1, 10, 100, 1000, 1000, 2000]
const ANY = [...SHORT, 5000, 5001, 6000, 6000, 11_000]

/** In a program with no timing, no fault holds a token up for this long. */
const NEVER = 1_200_000

const CHANNELS = ["a", "a", "a", "b"] as const

const FAILURE = { type: "fail", attempts: 3 } as const

interface Place {
  /** How much more may nest. */
  readonly depth: number
  /** Whether the first of several branches decides something here. Only durable operations are replayed in order. */
  readonly isRaced: boolean
  readonly isLooped?: true | undefined
  /** A run that has been canceled takes no more messages, so its finalizers wait for none. */
  readonly isFinalizer?: true
}

class Programs {
  private names = 0
  private budget: number
  private readonly shared: Array<S.Plan> = []
  private readonly singletons: Array<S.Plan> = []
  /** Each seed leaves some kinds out, so that the others meet more often. */
  private readonly kinds: ReadonlyArray<S.Operation["type"]>

  /** Only programs that live long have signals, streams, `Step.iterate` and singletons. */
  constructor(private readonly dice: Dice, private readonly hasTiming: boolean, private readonly livesLong: boolean) {
    this.budget = dice.pick([3, 5, 8, 16])
    const kinds = ["timer", "sleep", "promise", "token", "child", "child", "batch", "fail", "sequence", "all"] as const
    const timed = hasTiming ? ["race", "race", "raceFirst", "timeout", "timeout", "fork"] as const : []
    const lasting = livesLong ? ["signal", "signal", "signal", "write", "iterate", "iterate"] as const : []
    this.kinds = [
      "step",
      ...([...kinds, "step", "catch", "loop", "ensuring", ...timed] as const).filter(() =>
        dice.chance(livesLong ? 0.5 : 0.7)
      ),
      ...lasting.filter(() => dice.chance(0.7))
    ]
  }

  roots(): Array<S.Root> {
    const { dice } = this
    if (this.hasSingleton()) return dice.several(2, 4, () => this.contender())
    return dice.several(1, dice.pick([1, 2, 3]), () => this.root())
  }

  /** The client, or a run on some executor, starts a singleton at about the time that others do. */
  private contender(): S.Root {
    const { dice } = this
    const [plan, at] = [this.singleton(2), dice.maybe(0.3, ...SHORT)]
    if (dice.chance(0.4)) return { plan, at, sends: dice.maybe(0.5, true) }
    const then = dice.pick(["wait", "leave", "send"])
    const body = { type: dice.pick(["child", "child", "batch"]), then, plans: [plan] }
    return { plan: { name: this.name("plan"), task: dice.below(3), body }, at }
  }

  private root(): S.Root {
    const { dice } = this
    const debounce = this.timed(0.15, {
      mode: dice.pick(["leading", "trailing"]),
      delay: dice.pick(SHORT),
      gaps: dice.several(1, 3, () => dice.pick(SHORT))
    })
    return {
      plan: { ...this.plan(3), ...debounce && { delay: undefined } },
      at: dice.maybe(0.5, ...ANY),
      cancelAfter: this.timed(0.25, 0, ...ANY),
      subscribes: dice.maybe(0.1, true),
      debounce
    }
  }

  /** As `maybe`, for what only a program with timing in it may have. */
  timed<const A>(probability: number, ...choices: ReadonlyArray<A>): A | undefined {
    return this.dice.maybe(this.hasTiming ? probability : 0, ...choices)
  }

  private hasSingleton(): boolean {
    return this.livesLong && this.hasTiming && this.dice.chance(this.singletons.length > 0 ? 0.6 : 0.25)
  }

  /** As with a shared plan, none waits for itself. */
  private singleton(depth: number): S.Plan {
    const { dice, singletons } = this
    if (singletons.length === 0 || dice.chance(0.1)) singletons.push(this.plan(depth))
    return { ...dice.pick(singletons), singleton: dice.pick(["skip", "skip", "replace"]) }
  }

  private plan(depth: number): S.Plan {
    const { dice } = this
    const of = dice.several(1, Math.max(1, depth), () => this.operation({ depth, isRaced: false }))
    return {
      name: this.name("plan"),
      task: dice.below(3),
      body: of.length === 1 ? of[0]! : { type: "sequence", of },
      hasLargeOutput: dice.maybe(0.05, true),
      concurrencyKey: dice.maybe(0.2, "a", "b"),
      backoff: dice.maybe(0.5, 0, ...SHORT),
      delay: dice.maybe(0.1, ...ANY),
      priority: dice.maybe(0.1, ...ANY),
      ttl: this.timed(0.07, ...ANY),
      timeout: this.timed(0.07, ...ANY),
      maxDuration: this.timed(0.05, ...ANY)
    }
  }

  /** A shared plan can name only those made before it, so none waits for itself. */
  private child(depth: number): S.Plan {
    if (this.hasSingleton()) return this.singleton(depth - 1)
    if (this.shared.length > 0 && this.dice.chance(0.3)) return this.dice.pick(this.shared)
    const plan = this.plan(depth - 1)
    if (this.dice.chance(0.8)) return plan
    this.shared.push({ ...plan, isShared: true })
    return this.shared.at(-1)!
  }

  private operation(place: Place): S.Operation {
    const { dice } = this
    const isLeaf = place.depth <= 0 || this.budget-- <= 0
    const lasting = this.kinds.filter((kind) => kind === "write" || (kind === "signal" && !place.isFinalizer))
    const type = isLeaf ? dice.pick(["step", "step", "timer", ...lasting]) : dice.pick(this.kinds)
    const inner = (isRaced = place.isRaced) => this.operation({ ...place, depth: place.depth - 1, isRaced })
    const holdSlot = this.timed(0.1, true)
    switch (type) {
      case "step":
        return this.step()
      case "timer":
        return { type, millis: dice.pick(ANY), asDate: dice.maybe(0.2, true), holdSlot }
      case "sleep":
        return { type, millis: dice.pick(ANY) }
      case "promise":
        return place.isRaced ? this.step() : { type, millis: dice.pick(ANY) }
      case "token":
        return {
          type,
          name: this.name("token"),
          closer: this.timed(0.15, "nobody") ?? dice.pick(["client", "client", "child", "itself"]),
          timeout: this.hasTiming ? dice.pick([1000, 6000, 30_000]) : NEVER,
          after: dice.maybe(0.5, ...ANY),
          onceAwaited: dice.maybe(0.6, true),
          fails: dice.maybe(0.1, true),
          holdSlot
        }
      case "child":
      case "batch":
        return {
          type,
          then: this.timed(0.15, "cancel") ?? this.timed(this.livesLong ? 0.25 : 0, "send") ??
            dice.pick(["wait", "wait", "wait", "result", "leave"]),
          plans: dice.several(1, type === "child" ? 1 : 3, () => this.child(place.depth)),
          stampsPayload: dice.maybe(0.2, true),
          holdSlot
        }
      case "fail":
        // The step moves the run past any failure that it has caught, so that which are forgotten is not up to timing.
        return {
          type: "sequence",
          of: [{ type: "step", name: this.name("step") }, { type, attempts: dice.between(1, 3) }]
        }
      case "sequence":
        return { type, of: dice.several(2, 3, () => inner()) }
      case "all":
        // A branch that fails interrupts the others, which is a race.
        if (this.timed(0.4, true)) return { type, of: dice.several(2, 3, () => inner(true)) }
        return { type, of: dice.several(2, 3, () => ({ type: "catch", body: inner() })) }
      case "race":
      case "raceFirst":
        return { type, of: dice.several(2, 3, () => inner(true)) }
      case "catch":
        return { type, body: inner() }
      case "fork":
        // Two of one name may not be in flight at once, which a fork in a loop would bring about.
        if (place.isLooped) return this.step()
        return { type: "sequence", of: [{ type, body: inner(true) }, this.step()] }
      case "loop":
        return {
          type,
          times: dice.between(2, 3),
          body: this.operation({ ...place, depth: place.depth - 1, isLooped: true })
        }
      case "timeout":
        return { type, millis: dice.pick(ANY), body: inner(true) }
      case "ensuring":
        return {
          type,
          body: inner(),
          finalizer: { type: "catch", body: this.operation({ ...place, depth: 0, isFinalizer: true }) }
        }
      case "signal":
        return {
          type,
          name: this.name("signal"),
          signal: dice.pick(CHANNELS),
          sender: dice.pick(["client", "client", "child", "itself"]),
          after: dice.maybe(0.6, ...ANY),
          spare: dice.maybe(0.3, 1, 2),
          isKeyed: dice.maybe(0.4, true),
          hasRival: this.timed(0.25, true),
          timeout: this.timed(0.3, ...ANY),
          holdSlot
        }
      case "write": {
        const write = { type, stream: dice.pick(CHANNELS), times: dice.between(1, 2) }
        return place.isRaced ? { type: "sequence", of: [write, this.step()] } : write
      }
      case "iterate": {
        // Entries are deleted from the twelfth turn on. A turn's forks end with it.
        const isLong = !place.isLooped && place.depth === 3 && dice.chance(0.25)
        const body = this.operation({ ...place, depth: isLong ? 0 : place.depth - 1, isLooped: undefined })
        const loop = { type, name: this.name("loop"), times: isLong ? 13 : dice.between(1, 3), body }
        if (isLong || dice.chance(0.7)) return loop
        // The run fails in a turn or after the loop, which shows that a finished turn is not undone.
        const of = [{ ...this.step(), undo: {} }, body]
        return { type: "sequence", of: [{ ...loop, body: { type: "sequence", of } }, this.step(), FAILURE] }
      }
    }
  }

  private step(): S.StepOperation {
    const { dice } = this
    const streams = dice.maybe(this.kinds.includes("write") ? 0.7 : 0, ["a"], ["a"], ["a", "b"])
    return {
      type: "step",
      name: this.name("step"),
      millis: dice.maybe(streams ? 0.8 : 0.5, ...SHORT, 6000),
      failures: dice.maybe(streams ? 0.4 : 0.2, 1, 1, 2, 9),
      backoff: dice.maybe(streams ? 0.7 : 0.5, 0, ...ANY),
      timeout: this.timed(0.07, ...SHORT),
      undo: dice.maybe(0.25, { millis: dice.maybe(0.5, ...SHORT), failures: dice.maybe(0.2, 1) }),
      setsMetadata: dice.maybe(0.1, true),
      streams
    }
  }

  private name(kind: string): string {
    return `${kind}${++this.names}`
  }
}

const incident = (dice: Dice): S.Incident => ({
  type: dice.pick(["death", "death", "pause", "pause", "shutdown", "outage"]),
  executor: dice.below(3),
  at: dice.pick([0, 0, ...ANY]) + dice.pick([0, 0, ...ANY]),
  millis: dice.pick([100, 2000, 4000, 10_000, 10_000, 31_000]),
  commit: dice.maybe(0.6, { side: dice.pick(["before", "after"]), skip: dice.below(6) })
})

/** A limit keeps an executor from using its second writer and from claiming ahead, and most scenarios draw one. */
const withoutLimits = (scenario: S.Scenario): S.Scenario => ({
  ...scenario,
  tasks: scenario.tasks.map((task) => ({ ...task, concurrencyLimit: undefined, rateLimit: undefined })),
  globalLimit: undefined
})

export const generate = (seed: number): S.Scenario => {
  const dice = new Dice(seed, 0)
  const hasTiming = dice.chance(0.7)
  const livesLong = new Dice(seed, 3).chance(0.5)
  const programs = new Programs(dice, hasTiming, livesLong)
  const task = (): S.TaskSpec => ({
    concurrencyLimit: dice.maybe(0.5, 1, 1, 2),
    rateLimit: dice.maybe(0.15, { limit: dice.between(1, 3), period: dice.pick([100, 1000, 6000]) }),
    holdSlot: programs.timed(0.1, true),
    hookMillis: dice.maybe(0.2, 0, 10, 1000),
    hasMiddleware: dice.maybe(0.2, true)
  })
  const rate = () => dice.maybe(0.5, 0.02, 0.1, 0.25)
  const scenario: S.Scenario = {
    hasTiming,
    locking: dice.pick(["rows", "rows", "whole"]),
    tasks: [task(), task(), task()],
    executors: dice.several(dice.chance(0.2) ? 1 : 2, dice.pick([2, 2, 3]), () => ({
      concurrency: dice.maybe(0.6, 1, 2, 3),
      lease: dice.maybe(0.8, 3000, 9000, 9000),
      warmFor: dice.maybe(0.5, 0, 1000, 30_000),
      maxWarmRuns: dice.maybe(0.15, 0, 1),
      replayAtEveryWait: dice.maybe(0.25, true),
      shutdownGrace: dice.maybe(0.6, 0)
    })),
    roots: programs.roots(),
    incidents: dice.several(0, 3, () => incident(dice)),
    rates: {
      slowCall: rate(),
      failedRead: dice.maybe(0.3, 0.01, 0.05),
      failedCommit: rate(),
      lostAnswer: rate(),
      lateCommit: rate(),
      lostHint: dice.maybe(0.5, 0.2, 1)
    },
    assumes: dice.maybe(0.75, true),
    overlapFrom: dice.maybe(0.6, 1),
    globalLimit: dice.maybe(0.1, 1, 2),
    demotion: dice.maybe(0.75, 0.02, 0.05, 0.15),
    disorder: dice.maybe(0.5, 0.05, 0.5),
    timeSlice: dice.maybe(0.25, 20, 50, 200),
    ...livesLong && {
      alerts: dice.maybe(0.6, { millis: dice.maybe(0.5, ...SHORT), failures: dice.maybe(0.3, 1, 2) }),
      readers: { take: dice.maybe(0.6, 1, 2, 3), pause: dice.maybe(0.5, ...ANY) },
      keepsSpent: dice.maybe(0.3, true)
    }
  }
  return scenario.overlapFrom && dice.chance(0.4) ? withoutLimits(scenario) : scenario
}
