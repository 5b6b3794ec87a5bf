/** `npm run simulate`. See docs/simulation.md. */
import { inspect, parseArgs } from "node:util"
import { generate } from "./generate.ts"
import { shrink } from "./shrink.ts"
import { simulate } from "./simulate.ts"

const USAGE = `Usage: npm run simulate -- [count] [--from <seed>] [--bail]
       npm run simulate -- --seed <seed> [--shrink]`

const refuse = (why: string): never => {
  console.error(`${why}\n${USAGE}`)
  process.exit(2)
}

const whole = (name: string, text: string, least: number): number =>
  /^\d{1,9}$/.test(text) && Number(text) >= least
    ? Number(text)
    : refuse(`${name} must be a whole number from ${least} to 999999999, and not "${text}".`)

const parse = () => {
  try {
    return parseArgs({
      allowPositionals: true,
      options: {
        from: { type: "string" },
        seed: { type: "string" },
        shrink: { type: "boolean" },
        bail: { type: "boolean" }
      }
    })
  } catch (error) {
    return refuse((error as Error).message)
  }
}

/** Prints a seed's scenario and trace, and says whether it was clean. */
const showOne = (seed: number, shrinks: boolean): boolean => {
  let shown = { seed, scenario: generate(seed) }
  if (shrinks && simulate(seed).violation) shown = shrink(shown)
  const { violation, trace } = simulate(shown.seed, shown.scenario)
  console.log(inspect(JSON.parse(JSON.stringify(shown.scenario)), { depth: null, breakLength: 120, compact: 6 }))
  console.log(trace().join("\n"))
  console.log(violation ? `Seed ${seed} breaks "${violation.rule}".` : `Seed ${seed} is clean.`)
  return !violation
}

const runMany = async (from: number, count: number, bails: boolean): Promise<boolean> => {
  let [ran, failed] = [0, 0]
  while (ran < count && !(bails && failed > 0)) {
    const seed = from + ran++
    const { violation } = simulate(seed)
    if (violation) console.log(`Seed ${seed} breaks "${violation.rule}": ${violation.detail}`)
    if (violation) failed++
    if (ran % 1000 === 0 && ran < count) console.log(`${ran} seeds, ${failed} failed`)
    // Lets the output drain.
    await new Promise(setImmediate)
  }
  console.log(`Seeds ${from} to ${from + ran - 1}: ${ran - failed} clean, ${failed} failed.`)
  if (failed > 0) console.log("To see one: npm run simulate -- --seed <seed> --shrink")
  return failed === 0
}

const { values, positionals } = parse()
if (positionals.length > 1) refuse("Give one count.")
if (values.seed === undefined ? values.shrink : positionals.length > 0 || values.from !== undefined || values.bail) {
  refuse("These options do not go together.")
}
const isClean = values.seed === undefined
  ? await runMany(
    whole("--from", values.from ?? "1", 0),
    whole("The count", positionals[0] ?? "1000", 1),
    values.bail === true
  )
  : showOne(whole("--seed", values.seed, 0), values.shrink === true)
// A simulation that stops in the middle of a shutdown leaves that shutdown's real timers behind.
process.stdout.write("", () => process.exit(isClean ? 0 : 1))
