/** Draws a trial from a seed. */
import { Dice } from "../simulation/dice.ts"
import { type Detour, EDITS, everyPartOf, type Flow, type Leaf, type Operation, type Trial } from "./trial.ts"

/** What is around the operation that is being drawn. */
interface Setting {
  readonly depth: number
  /** Something other than the end of the attempt may take a failure from here, so a `redo` would have no one meaning. */
  readonly isHandled?: boolean
  /** A failure here is one that a `redo` takes. */
  readonly isRedone?: boolean
  /** An edit in a race may rightly change its winner, and so may any but an addition in a timeout. */
  readonly within?: "race" | "timeout" | undefined
}

const WORK = [10, 50, 200, 1500]

/** On both sides of the 5 seconds above which a timer parks its run. */
const WAITS = [30, 120, 1000, 6000, 9000]

/** A program that is mostly of one kind of operation has more that could be taken for each other. */
const LEAVES: ReadonlyArray<ReadonlyArray<Leaf["type"]>> = [
  ["step", "step", "step", "token", "child", "timer", "sleep"],
  ["step", "step", "step", "step", "timer"],
  ["step", "token", "token"],
  ["step", "step", "child", "child", "sleep"]
]

/** Seeds from this one on have signals, streams and `Step.iterate` too. Those below it must keep their programs. */
export const LONG_LIVED = 1_000_001

const LONG_LIVED_LEAVES: typeof LEAVES = [
  ["step", "step", "step", "signal", "signal", "write", "token", "child", "timer", "sleep"],
  ["step", "signal", "signal"],
  ["step", "step", "write", "write", "sleep"],
  ["step", "step", "step", "timer"]
]

class Author {
  private ids = 0
  private readonly isApart: boolean
  private readonly hasErrorPaths: boolean
  private readonly leaves: ReadonlyArray<Leaf["type"]>
  private readonly failureRate: number
  private readonly detourRate: number
  /** The edit that has yet to be placed. */
  private edit: typeof EDITS[number] | undefined

  constructor(private readonly dice: Dice, readonly hasEdit: boolean, private readonly livesLong: boolean) {
    this.hasErrorPaths = dice.chance(hasEdit ? 0.15 : 0.45)
    this.isApart = dice.chance(this.hasErrorPaths ? 0.2 : 0.55)
    this.leaves = dice.pick(livesLong ? LONG_LIVED_LEAVES : LEAVES)
    this.failureRate = dice.pick(this.hasErrorPaths ? [0.25, 0.4] : [0, 0, 0.2])
    this.detourRate = dice.pick([0, 0.15, 0.35])
    this.edit = hasEdit ? dice.pick(EDITS) : undefined
  }

  /** It ends with a wait, so that most restarts find the run in flight. */
  program(): Operation {
    const { dice } = this
    const of = dice.several(1, 3, () => this.operation({ depth: dice.pick([1, 2, 2, 3]) }))
    if (this.edit) of.splice(dice.below(of.length + 1), 0, this.edited({ depth: 1 }))
    if (dice.chance(0.6)) of.push(this.apart({ id: ++this.ids, type: "timer", length: 6000 }))
    return { id: ++this.ids, type: "sequence", of }
  }

  private operation(setting: Setting): Operation {
    const { dice, edit } = this
    const mayEdit = edit && (!setting.within || (setting.within === "timeout" && ["add", "patch"].includes(edit)))
    if (mayEdit && dice.chance(0.2)) return this.edited(setting)
    const id = ++this.ids
    const shape = setting.depth > 0 && dice.chance(0.75) ? this.flow(id, setting) : this.leaf(id, setting)
    const drawn = this.apart({ id, ...shape, detour: dice.chance(this.detourRate) ? this.detour() : undefined })
    // A write is not replayed in any order, so like a promise it cannot be what wins a race.
    if (shape.type !== "write" || !setting.within) return drawn
    return { id: ++this.ids, type: "sequence", of: [drawn, this.step(0)] }
  }

  /** Gives an operation with no name a scope of its own, if this is a program that keeps them apart. */
  private apart(body: Operation): Operation {
    if (!this.isApart || !["token", "child", "timer", "sleep", "timeout"].includes(body.type)) return body
    return { id: ++this.ids, type: "scope", name: `in${body.id}`, isIndexed: true, body }
  }

  private name(id: number) {
    const { dice } = this
    if (this.isApart) return { name: `s${id}`, isIndexed: true } as const
    return { name: dice.pick(["a", "a", "b", `s${id}`]), isIndexed: dice.maybe(0.15, true) }
  }

  private detour(): Detour {
    const { dice } = this
    return {
      millis: dice.several(2, 3, () => dice.pick([null, null, 0, 5, 300, 2500])),
      within: dice.maybe(0.6, "fork", "timeout")
    }
  }

  private leaf(id: number, { isRedone }: Setting): Leaf {
    const { dice } = this
    const failures = dice.maybe(this.failureRate, 1, 1, 2)
    const type = dice.pick(this.leaves)
    const millis = dice.maybe(0.7, ...type === "step" ? WORK : WAITS)
    switch (type) {
      case "step": {
        // The timeout around a step that hangs is an operation with no name.
        const failing = failures ? dice.maybe(0.3, "retries", this.isApart ? "retries" : "hangs") : undefined
        const writes = dice.maybe(this.leaves.includes("write") ? 0.7 : 0, true)
        return { type, ...this.name(id), millis, failures, failing, ...writes && { writes } }
      }
      case "signal":
        return { type, ...this.name(id), millis }
      case "write":
        return { type }
      case "token":
        return { type, ...this.name(id), millis, failures: isRedone ? dice.maybe(0.5, 1) : undefined }
      case "child":
        if (failures) return { type, millis, failures }
        return { type, millis, isAnonymous: dice.maybe(0.4, true), byHandle: dice.maybe(0.3, true) }
      default:
        return { type, length: dice.pick(WAITS) }
    }
  }

  private flow(id: number, outer: Setting): Flow {
    const { dice } = this
    const setting = { ...outer, depth: outer.depth - 1 }
    const part = (changes: Partial<Setting> = {}) => this.operation({ ...setting, ...changes })
    const arm = () => dice.chance(0.6) ? part({ depth: 0 }) : undefined
    const handled = { isHandled: true, isRedone: false }
    // An error path is of no use unless something fails before it.
    const failing = (changes?: Partial<Setting>): Operation => {
      if (dice.chance(0.4)) return part(changes)
      const of = [this.step(dice.pick([1, 1, 2])), ...dice.several(0, 1, () => part(changes))]
      return { id: ++this.ids, type: "sequence", of: dice.chance(0.7) ? of : of.toReversed() }
    }
    if (this.livesLong && dice.chance(0.3)) {
      // Entries are deleted from the twelfth turn on.
      const times = setting.depth === 0 && dice.chance(0.08) ? 13 : dice.between(1, 3)
      return { type: "iterate", ...this.name(id), times, body: part() }
    }
    const type = this.hasErrorPaths && dice.chance(0.45)
      ? dice.pick(["catch", "tapError", "ensuring", "retry", "validate"])
      : dice.pick([
        "sequence",
        "sequence",
        "all",
        "all",
        "fork",
        "loop",
        "loop",
        "race",
        "timeout",
        "timeout",
        "scope",
        "try"
      ])
    switch (type) {
      case "sequence":
      case "all":
      case "fork":
        return { type, of: dice.several(2, 3, () => part()) }
      case "loop":
        return { type, times: dice.between(2, 3), body: part(), style: dice.maybe(0.5, "parallel") }
      case "validate":
        return { type: "loop", times: dice.between(2, 3), body: failing(handled), style: type }
      case "race": {
        const side = () => part({ ...handled, within: "race" })
        return { type: dice.pick(["race", "raceFirst"]), left: side(), right: side(), ifLeft: arm(), ifRight: arm() }
      }
      case "timeout": {
        const body = part({ within: setting.within ?? "timeout" })
        return { type, length: dice.pick(WAITS), body, ifInTime: arm(), ifLate: arm() }
      }
      case "scope": {
        const redo = setting.isHandled || this.failureRate === 0 ? undefined : dice.maybe(0.7, true)
        const of = dice.several(1, 3, () => part(redo && { isRedone: true }))
        return { type, ...this.name(id), redo, body: { id: ++this.ids, type: "sequence", of } }
      }
      case "try": {
        const body = this.step(dice.between(0, 3))
        return dice.chance(0.5) ? { type: "catch", body } : { type: "retry", times: 2, body }
      }
      case "retry":
        return { type, times: dice.between(1, 2), body: failing(handled), spacing: dice.maybe(0.4, 100) }
      case "catch":
        return { type, body: failing(handled), handler: part({ depth: 0 }) }
      case "tapError":
        return { type, body: failing(), handler: part({ ...handled, depth: 0 }) }
      case "ensuring":
        return { type, body: failing(), handler: this.step(0) }
    }
  }

  private step(failures: number): Operation {
    const id = ++this.ids
    return {
      id,
      type: "step",
      ...this.name(id),
      millis: this.dice.maybe(0.5, ...WORK),
      failures: failures || undefined
    }
  }

  /**
   * What is edited has a name, a payload or a length of its own. No journal could show whether a second step of one
   * name was added before the first or after it.
   */
  private edited(setting: Setting): Operation {
    const { dice } = this
    const type = this.edit!
    this.edit = undefined
    const [id, leafId] = [++this.ids, ++this.ids]
    if (type === "retime") {
      const [length, newLength] = dice.pick([[30, 9000], [120, 1000], [1000, 30], [9000, 120], [1000, 1200]])
      const body = this.operation({ ...setting, depth: 0, within: "timeout" })
      return this.apart({ id, type: "timeout", length, newLength, body, ifInTime: this.step(0), ifLate: this.step(0) })
    }
    const named = { name: `s${leafId}`, isIndexed: this.isApart || undefined, millis: dice.maybe(0.5, ...WORK) }
    const leaf = dice.pick<Leaf>([
      { type: "step", ...named },
      { type: "token", ...named },
      { type: "child", millis: named.millis },
      { type: "timer", length: dice.pick([70, 7000]) },
      ...this.livesLong ? [{ type: "signal", ...named } as const] : []
    ])
    const edited = this.apart({ id: leafId, ...leaf })
    if (type === "rescope") return { id, type, edited, scopes: dice.pick([[null, "x"], ["x", null]]) }
    if (type !== "reorder") return { id, type, edited }
    return { id, type, edited, body: this.operation({ ...setting, depth: 1 }), inParallel: dice.maybe(0.3, true) }
  }
}

export const generate = (seed: number): Trial => {
  const dice = new Dice(seed, 2)
  const livesLong = seed >= LONG_LIVED
  const author = new Author(dice, dice.chance(0.4), livesLong)
  const program = author.program()
  const moments = 4 + Math.round((livesLong ? 2.5 : 1.5) * everyPartOf(program).length)
  const count = dice.pick([author.hasEdit ? 1 : 0, 1, 1, 1, 2, 2, 3])
  return {
    program,
    restarts: dice.several(count, count, (index) => ({
      moment: dice.between(1, index === 0 ? moments : Math.ceil(moments / 2)),
      delay: dice.maybe(0.3, 1, 40, 500),
      isClean: dice.maybe(0.3, true),
      downtime: dice.maybe(0.5, 100, 20_000),
      deploys: (author.hasEdit && index === 0) || undefined
    })),
    replay: dice.pick(["strict", "warn"]),
    lease: dice.pick([3000, 30_000, 30_000, 30_000]),
    parking: dice.maybe(0.7, "cold", "at every wait")
  }
}
