/** Where an operation is, in terms that the engine never sees. */

export interface Place {
  /** The turn of each loop around it, as in `[0][2]`. */
  readonly turns: string
  /** How often each `redo` around it has begun again. */
  readonly redos: string
  /** The try of each `Effect.retry` around it, and whether a finalizer runs because its block ended early. */
  readonly tries: string
  /** The names of the scopes around it, which is the one part that the engine does see. */
  readonly scopes: string
  readonly isOnErrorPath: boolean
  /** The choices made before the innermost `redo` around it began. */
  readonly beforeRedo: ReadonlySet<string>
  readonly trail: Trail
}

/** What has led up to this point of one branch. */
export class Trail {
  /** The side that each race, timeout, catch and patch before it took. */
  readonly choices: Map<string, string>
  /** A plain sleep has ended since its last step. That is stored only with the next write, so a crash may undo it. */
  hasSlept: boolean

  constructor(parent?: Trail) {
    this.choices = new Map(parent?.choices)
    this.hasSlept = parent?.hasSlept ?? false
  }

  join(branch: Trail): void {
    for (const [who, side] of branch.choices) this.choices.set(who, side)
    this.hasSlept ||= branch.hasSlept
  }
}

export const start = (): Place => ({
  turns: "",
  redos: "",
  tries: "",
  scopes: "",
  isOnErrorPath: false,
  beforeRedo: new Set(),
  trail: new Trail()
})

/** The true identity of an operation. */
export const identity = ({ id }: { readonly id: number }, { turns, redos, tries }: Place): string =>
  `#${id}${turns}${redos}${tries}`

export const inTurn = (place: Place, turn: number): Place => ({ ...place, turns: `${place.turns}[${turn}]` })

export const inTry = (place: Place, number: number): Place => ({ ...place, tries: `${place.tries}/try${number}` })

export const inRedo = (place: Place, { id }: { readonly id: number }, count: number): Place =>
  count === 0 ? place : { ...place, redos: `${place.redos}/redo${id}.${count}` }

export const inBranch = (place: Place): Place => ({ ...place, trail: new Trail(place.trail) })
