/** Makes a failing trial as small as it can be while it comes out the same way. */
import { judge } from "./judge.ts"
import { canComplete, type Operation, partsOf, type Trial } from "./trial.ts"

/** The fields that some part of a trial cannot do without. */
const REQUIRED = new Set(
  "program restarts replay lease moment id type name of body left right times length edited scopes".split(" ")
)

/** Each value that is this one with a part taken away, the larger parts first. */
function* smaller(value: unknown, field = ""): Generator<unknown> {
  if (field === "times" && value !== 1) yield (value as number) - 1
  if (typeof value !== "object" || value === null || field === "scopes") return
  if (Array.isArray(value)) {
    if (value.length > (field === "restarts" ? 0 : 1)) {
      for (const index of value.keys()) yield value.toSpliced(index, 1)
    }
    for (const [index, item] of value.entries()) for (const less of smaller(item)) yield value.with(index, less)
    return
  }
  if ("id" in value) yield* partsOf(value as Operation)
  for (const [name, part] of Object.entries(value)) {
    if (part !== undefined && !REQUIRED.has(name) && !Array.isArray(part)) yield { ...value, [name]: undefined }
    for (const less of smaller(part, name)) yield { ...value, [name]: less }
  }
}

/** A smaller program has fewer moments, so each restart is also tried earlier. */
function* retimed(trial: Trial): Generator<Trial> {
  for (const [index, restart] of trial.restarts.entries()) {
    for (let moment = restart.moment - 1; moment > 0; moment--) {
      yield { ...trial, restarts: trial.restarts.with(index, { ...restart, moment }) }
    }
  }
}

export const shrink = (failing: Trial): Trial => {
  const staysApart = judge(failing).class === "apart"
  const symptomOf = (trial: Trial): string => {
    const verdict = judge(trial)
    return `${verdict.outcome} ${verdict.failure?.rule} ${staysApart && verdict.class}`
  }
  const symptom = symptomOf(failing)
  const reduce = (start: Trial, variants: (trial: Trial) => Array<Trial>): Trial => {
    let best = start
    // It goes on from the place of the last success, and stops when a whole round has had none.
    for (let index = 0, misses = 0;; index++) {
      const candidates = ([...smaller(best)] as Array<Trial>).filter(({ program }) => canComplete(program))
      if (misses >= candidates.length) return best
      const found = variants(candidates[index %= candidates.length]!).find((trial) => symptomOf(trial) === symptom)
      if (found) [best, misses, index] = [found, 0, index - 1]
      else misses++
    }
  }
  return reduce(reduce(failing, (trial) => [trial]), (trial) => [trial, ...retimed(trial)])
}
