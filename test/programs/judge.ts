/** Says how a trial came out, and whether that is allowed for a program of its class. */
import type { Violation } from "../simulation/world.ts"
import { expectedOutput } from "./expect.ts"
import { type Ending, Play } from "./play.ts"
import { editOf, EDITS, everyPartOf, type Trial } from "./trial.ts"

/** A program's class goes by what its run came to. Only `apart` promises more than "right, diverged or warned". */
export const CLASSES = ["apart", "look-alikes", "error path", ...EDITS] as const

/**
 * `warned wrong` is a guess that was warned of and was wrong. `diverged late` had started a step or a child on a wrong
 * record by then. `refused` started two steps of one name side by side, which is a `UsageError`. `wrong` completed
 * with a rule broken and no word of it, and `broken` is any other failure.
 */
export const OUTCOMES = [
  "right",
  "warned",
  "warned wrong",
  "diverged",
  "diverged late",
  "refused",
  "wrong",
  "broken"
] as const

export interface Verdict {
  readonly class: typeof CLASSES[number]
  readonly outcome: typeof OUTCOMES[number]
  readonly failure: Violation | undefined
  /** How often each thing of interest happened. */
  readonly counts: ReadonlyMap<string, number>
  readonly trace: ReadonlyArray<string>
}

/** Ids have random text in them. */
const withoutIds = (text: string): string => text.replace(/\b(run|tok|bat|exe)_[0-9a-z]{24}/g, "$1")

const classOf = ({ program }: Trial, { isDeployed, witness }: Play): Verdict["class"] =>
  (isDeployed ? everyPartOf(program).map(editOf).find(Boolean) : undefined) ??
    (witness.hasErrorPath ? "error path" : witness.hasLookAlikes ? "look-alikes" : "apart")

/** A run that is not stopped must complete, since every program has a way past its failures. */
const faultIn = ({ program }: Trial, { witness }: Play, run: Ending): Violation | undefined => {
  if (witness.fault || run.divergence) return witness.fault
  if (run.status !== "COMPLETED") {
    const error = run.error as { readonly message?: string } | undefined
    return { rule: "a run completes", detail: `it is ${run.status}: ${error?.message ?? JSON.stringify(error)}` }
  }
  const expected = expectedOutput(program, witness.sides)
  if (run.output === expected) return undefined
  return { rule: "a run ends as an undisturbed one would", detail: `it gave "${run.output}", and not "${expected}"` }
}

const outcomeOf = (trial: Trial, play: Play, run: Ending | undefined): [Verdict["outcome"], Violation?] => {
  if (play.world.violation || !run) return ["broken", play.world.violation!]
  const fault = faultIn(trial, play, run)
  const isRefused = run.status === "FAILED" && /in flight at once/.test((run.error as Error).message ?? "")
  if (isRefused && !play.witness.hasActedOnFault && classOf(trial, play) !== "apart") return ["refused"]
  // A doubt that was logged just before a crash is not stored.
  const doubt = run.divergence ?? run.doubts[0] ?? play.loggedDoubt
  if (!doubt) return fault ? [run.status === "COMPLETED" ? "wrong" : "broken", fault] : ["right"]
  if (classOf(trial, play) === "apart") {
    return ["broken", { rule: "a run whose operations are apart is never in doubt", detail: doubt.message }]
  }
  if (run.divergence) return [play.witness.hasActedOnFault ? "diverged late" : "diverged"]
  return [fault ? "warned wrong" : "warned"]
}

/** The same trial always gets the same verdict. */
export const judge = (trial: Trial): Verdict => {
  const play = new Play(trial)
  const { world } = play
  const run = play.toEnd()
  const [outcome, failure] = outcomeOf(trial, play, run)
  for (const { message } of run?.doubts ?? []) world.note("doubt", message)
  if (run) world.note("run", `is ${run.status} ${run.divergence?.message ?? ""}`.trimEnd())
  return {
    class: classOf(trial, play),
    outcome,
    failure: failure && { rule: failure.rule, detail: withoutIds(failure.detail) },
    counts: world.counts,
    get trace() {
      return world.trace.map(withoutIds)
    }
  }
}
