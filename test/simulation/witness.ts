/** Remembers what the code of runs saw, and checks the rules that can be seen from inside a run. */
import type { Ledger } from "./ledger.ts"
import type { Process, World } from "./world.ts"

export class Witness {
  /** By run, attempt and place in the program. */
  readonly seen = new Map<string, string>()
  /** When each run first came to each place. */
  readonly arrivals = new Map<string, number>()
  /** The last execution of each run in each process. */
  private readonly latest = new Map<string, Execution>()
  /** By run, the last execution that came to the end of its code while it held the run. */
  readonly finishers = new Map<string, number>()
  private executions = 0

  constructor(readonly world: World, readonly ledger: Ledger) {
    ledger.onParked = (runId, by) => this.latest.get(`${runId} ${by.name}`)?.confirm(Infinity)
  }

  /** A task's function has been called. */
  begin(process: Process, runId: string, attempt: number): Execution {
    const execution = new Execution(this, process, runId, attempt, ++this.executions)
    this.latest.set(`${runId} ${process.name}`, execution)
    if (this.arrivals.has(`${runId} ${attempt}`)) this.world.count("replay")
    this.arrivals.set(`${runId} ${attempt}`, this.world.now)
    return execution
  }
}

export class Execution {
  private readonly sights: Array<readonly [place: string, value: string]> = []
  private confirmed = 0
  private stepsStarted = 0
  /** For each try that it started, how much it had seen by then. */
  private readonly seenBefore = new Map<string, number>()

  constructor(
    private readonly witness: Witness,
    readonly process: Process,
    readonly runId: string,
    readonly attempt: number,
    readonly number: number
  ) {}

  note(what: string): void {
    this.witness.world.note(this.process.name, `${this.runId} ${what}`)
  }

  /** A step or an undo begins. It gives a value that no other try of any step has. */
  starts(key: string): string {
    const { world, ledger } = this.witness
    this.note(`starts ${key.slice(this.runId.length + 1)}`)
    if (ledger.step(key).success !== undefined) world.violate("a recorded step never starts again", key)
    if (ledger.runs.get(this.runId)!.holder !== this.process) {
      world.violate("a step starts only where its run is held", `${key} started in ${this.process.name}`)
    }
    const value = `${key}/${this.number}.${++this.stepsStarted}/`
    ledger.step(key).tries.set(this.process, value)
    this.seenBefore.set(value, this.sights.length)
    return value
  }

  /** The step `name` has given a value to the run. */
  gets(name: string, value: string): void {
    const { world, ledger } = this.witness
    const key = value.split("/")[0]!
    if (!key.startsWith(this.runId) || !key.endsWith(`:${name}`) || !ledger.step(key).success?.includes(value)) {
      world.violate("a step gives its recorded result", `${name} of ${this.runId} gave ${value}`)
    }
    this.confirm(this.seenBefore.get(value) ?? 0)
  }

  /**
   * The code at `place` has given `value`. The end of a plain sleep is stored only with the run's next write, so what
   * depends on one binds a replay only from then on. Anything else binds it at once.
   */
  sees(place: string, value: string, dependsOnSleep: boolean): void {
    const { world, seen } = this.witness
    const name = `${this.runId} attempt ${this.attempt} at ${place}`
    this.note(`sees ${place} = ${value}`)
    if (this.holdsRun && (seen.get(name) ?? value) !== value) {
      world.violate("a replay sees what the first execution saw", `${name} saw ${seen.get(name)}, and now ${value}`)
    }
    if (dependsOnSleep) this.sights.push([name, value])
    else if (this.holdsRun) seen.set(name, value)
  }

  /** The wait at `place` has given a message. */
  takes(place: string, signal: string, text: string): void {
    this.note(`takes ${text} at ${place}`)
    if (this.holdsRun) this.witness.ledger.messages.taken(this.runId, signal, text, place)
  }

  finishes(): void {
    if (this.holdsRun) this.witness.finishers.set(this.runId, this.number)
  }

  /** A write has been committed that was made after the first `count` sights. */
  confirm(count: number): void {
    const { seen } = this.witness
    for (const [name, value] of this.sights.slice(this.confirmed, count)) if (!seen.has(name)) seen.set(name, value)
    this.confirmed = Math.max(this.confirmed, Math.min(count, this.sights.length))
  }

  /** Gives the check to make when a wait that begins now has ended. */
  waits(place: string, millis: number): () => void {
    const { world, arrivals } = this.witness
    const name = `${this.runId} at ${place}`
    if (!arrivals.has(name)) arrivals.set(name, world.now)
    return () => {
      const waited = world.now - arrivals.get(name)!
      if (waited < millis) world.violate("no wait ends early", `${name} waited ${waited} ms of ${millis}`)
    }
  }

  /** An executor that has lost a run goes on until its next write or step, and nothing that it sees by then counts. */
  private get holdsRun(): boolean {
    return this.witness.ledger.runs.get(this.runId)!.holder === this.process
  }
}
