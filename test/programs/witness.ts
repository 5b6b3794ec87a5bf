/** The oracle. It knows who each operation is, sees what each is given, and asks the engine nothing. */
import type { Scheduling, Violation, World } from "../simulation/world.ts"
import type { Place, Trail } from "./place.ts"

/** What an operation gives, as its result or in its error: who made it, and a number that nothing else has. */
export type Mark = `<${string} ${number}>`

export const ownerOf = (mark: string): string => mark.slice(1, mark.lastIndexOf(" "))

const OWN = "an operation gets its own result"
const ONCE = "a recorded effect is not repeated"
const KEEPS = "a race or timeout keeps its outcome"
export const PATCH = "a patch is off where the old code had passed, and only there"
const KEY = "a step keeps a key of its own"
const STREAM = "a stream holds what was written, once"

export class Witness {
  /** The first rule that was broken. The run goes on, since it may yet warn or diverge. */
  fault: Violation | undefined
  /** A patch's first answer stands, though a `redo` scope around it begins again. */
  readonly patchesOff = new Set<string>()
  /** Whether a step or a child started from the fault on. */
  hasActedOnFault = false
  /** Whether the run came to two operations that no name or scope tells apart. */
  hasLookAlikes = false
  hasErrorPath = false
  /** The side last taken at each choice. */
  readonly sides = new Map<string, string>()
  private readonly counts = new Map<string, number>()
  private readonly looks = new Map<string, string>()
  /** For each successful try of a step that is not stored yet, the choices that led to it. */
  private readonly unstored = new Map<string, ReadonlyMap<string, string>>()
  /** By operation, or by operation and attempt for what a retry may forget. */
  private readonly results = new Map<string, string>()
  private readonly binding = new Map<string, string>()
  private readonly patches = new Set<string>()
  /** By the id of a token or a child, or by a step's key. */
  private readonly owners = new Map<string, string>()
  private readonly keys = new Map<string, string>()
  private readonly arrivals = new Map<string, number>()
  private readonly callers = new Map<string, Set<string>>()
  private readonly messages = new Set<string>()
  /** The key under which each try of a step wrote its mark. */
  private readonly stepChunks = new Map<string, string>()
  /** Who has written outside a step, and whether on an error path, which a retry rightly writes again. */
  private readonly runChunks = new Map<string, boolean>()

  constructor(readonly world: World<Scheduling>) {}

  note(what: string): void {
    this.world.note("run", what)
  }

  /** Counts from 1. */
  count(what: string): number {
    return this.counts.set(what, (this.counts.get(what) ?? 0) + 1).get(what)!
  }

  breaks(rule: string, detail: string): void {
    if (!this.fault) this.world.note("FAULT", `${rule}: ${detail}`)
    this.fault ??= { rule, detail }
  }

  /** `look` is all that the program has said to tell this operation from others. */
  reaches(who: string, look: string, place: Place): void {
    this.hasLookAlikes ||= first(this.looks, place.scopes + look, who) !== who
    this.hasErrorPath ||= place.isOnErrorPath
  }

  /** A try of a step begins. */
  starts(who: string, attempt: number, { trail, beforeRedo, isOnErrorPath }: Place, succeeds: boolean): Mark {
    const mark: Mark = `<${who} ${this.count("marks")}>`
    const recorded = this.results.get(who) ?? this.results.get(`${who} ${attempt}`)
    this.note(`starts ${mark}`)
    if (recorded) this.breaks(ONCE, `step ${who} ran again after ${recorded}`)
    // A `redo` or a retry may set this step's record aside, and a patch before it then turns on.
    const binds = ([choice]: readonly [string, string]) =>
      !(this.patches.has(choice) && (isOnErrorPath || beforeRedo.has(choice)))
    if (succeeds) this.unstored.set(mark, new Map([...trail.choices].filter(binds)))
    this.hasActedOnFault ||= this.fault !== undefined
    return mark
  }

  /** `keeper` must have this key every time, and only `owner` may have it. */
  hasKey(keeper: string, owner: string, key: string): void {
    const [earlier, other] = [first(this.keys, keeper, key), first(this.owners, key, owner)]
    if (other !== owner) this.breaks(KEY, `step ${owner} has the key of ${other}`)
    else if (earlier !== key) this.breaks(KEY, `step ${keeper} has another key than it had`)
  }

  /** The storage has taken this text. A step whose result is in it is recorded, and so are the choices before it. */
  stored(text: string): void {
    for (const [mark, choices] of this.unstored) {
      if (!text.includes(mark)) continue
      this.unstored.delete(mark)
      first(this.results, ownerOf(mark), mark)
      for (const [who, side] of choices) first(this.binding, who, side)
    }
  }

  /** A success stands for ever, and a failure until the end of the attempt. */
  gets(who: string, mark: string, failedAttempt?: number): void {
    this.note(`${who} ${failedAttempt === undefined ? "gets" : "fails with"} ${mark}`)
    if (ownerOf(mark) !== who) return this.breaks(OWN, `${who} got ${mark}`)
    const earlier = first(this.results, failedAttempt === undefined ? who : `${who} ${failedAttempt}`, mark)
    if (earlier !== mark) this.breaks(ONCE, `${who} got ${earlier}, and now ${mark}`)
  }

  /** A token or a child cannot be told who it is for, so it belongs to the first operation that uses it. */
  claims(who: string, id: string): string {
    if (!this.owners.has(id)) this.owners.set(id, `<${who} ${this.count("marks")}>`)
    return this.owners.get(id)!
  }

  /** An operation has been given a token, and has not used it yet. */
  holds(who: string, id: string): void {
    const mark = this.owners.get(id)
    if (mark) this.gets(who, mark)
    else if (this.results.has(who)) this.breaks(ONCE, `${who} got a second token`)
  }

  /** The storage has taken a message. */
  accepted(text: string): void {
    if (this.messages.has(text)) this.breaks(ONCE, `the ${text} was sent twice`)
    this.messages.add(text)
  }

  hasSent(who: string, text: string): void {
    if (!this.messages.has(text)) this.breaks(OWN, `${who} was told that it had sent a message, and had not`)
  }

  stepWrites(mark: Mark, key: string): void {
    this.stepChunks.set(mark, key)
  }

  runWrites(who: string, { isOnErrorPath }: Place): void {
    this.note(`${who} writes`)
    this.runChunks.set(who, isOnErrorPath)
  }

  /** The run has completed with this output, and its stream has these chunks after its retractions. */
  hasStream(chunks: ReadonlyArray<string>, output: string): void {
    const countOf = (chunk: string): number => chunks.filter((other) => other === chunk).length
    for (const [who, isOnErrorPath] of this.runChunks) {
      const [least, most] = [output.split(" ").includes(who) ? 1 : 0, isOnErrorPath ? Infinity : 1]
      if (countOf(who) < least || countOf(who) > most) this.breaks(STREAM, `it has ${who} ${countOf(who)} times`)
    }
    for (const [mark, key] of this.stepChunks) {
      const recorded = this.results.get(ownerOf(mark))
      if (recorded === undefined || this.stepChunks.get(recorded) !== key) continue
      if (countOf(mark) !== Number(mark === recorded)) this.breaks(STREAM, `it has ${mark} ${countOf(mark)} times`)
    }
  }

  triggers(who: string, payload: string): void {
    first(this.callers, payload, new Set()).add(who)
  }

  /** A child run begins. `failures` is how many with its payload are meant to fail. Gives its number among them. */
  childStarts(payload: string, failures: number): number {
    const number = this.count(`child ${payload}`)
    this.note(`child ${payload} starts`)
    if (number > this.callers.get(payload)!.size + failures) this.breaks(ONCE, `child ${payload} ran once too often`)
    this.hasActedOnFault ||= this.fault !== undefined
    return number
  }

  /**
   * A choice binds every replay once a step after it is recorded. It binds this attempt at once if it follows from
   * records alone, which a patch does not.
   */
  chooses(who: string, side: string, attempt: number, trail: Trail, isPatch = false): void {
    const earlier = this.binding.get(who) ?? this.binding.get(`${who} ${attempt}`) ?? side
    this.note(`${who} is ${side}`)
    if (earlier !== side) this.breaks(isPatch ? PATCH : KEEPS, `${who} was ${earlier}, and is now ${side}`)
    if (!isPatch && !trail.hasSlept) this.binding.set(`${who} ${attempt}`, side)
    if (isPatch) this.patches.add(who)
    this.sides.set(who, side)
    trail.choices.set(who, side)
  }

  /** A deploy has given the body of this timeout more to do, which takes time as any new operation does. */
  mayNowBeLate(who: string): void {
    for (const [bound, side] of this.binding) {
      if (side === "in time" && bound.split(" ")[0] === who) this.binding.delete(bound)
    }
  }

  /** Gives the check to make when a wait that begins now has ended. */
  waits(who: string, millis: number): () => void {
    const since = first(this.arrivals, who, this.world.now)
    return () => {
      const waited = this.world.now - since
      if (waited < millis) this.breaks(OWN, `${who} waited ${waited} ms of ${millis}`)
    }
  }
}

/** The value that was first given for this key. */
export const first = <A>(map: Map<string, A>, key: string, value: A): A => map.get(key) ?? map.set(key, value).get(key)!
