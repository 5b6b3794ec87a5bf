/** `npm run programs`. See docs/simulation.md. */
import { generate } from "./generate.ts"
import { judge } from "./judge.ts"
import { printTrial } from "./print.ts"
import { shrink } from "./shrink.ts"
import { Tally } from "./tally.ts"

/** How many seeds are listed for each kind of failure. */
const LISTED = 8

const args = process.argv.slice(2)
const [count = 1000, from = 1] = args.map(Number)
if (args.length > 2 || args.some((text) => !/^\d{1,9}$/.test(text)) || count === 0) {
  console.error("Usage: npm run programs -- [count] [first seed]\nBoth are whole numbers, and the count is at least 1.")
  process.exit(2)
}

/** Prints a seed's program, shrunk unless it simply ended right. Alone, it gets its trace as well. */
const show = (seed: number): void => {
  const whole = generate(seed)
  const trial = judge(whole).outcome === "right" ? whole : shrink(whole)
  const verdict = judge(trial)
  const { outcome, failure } = verdict
  console.log(
    `\nSeed ${seed}${trial === whole ? "" : ", shrunk"} (${verdict.class}, ${outcome}):\n\n${printTrial(trial)}`
  )
  if (count === 1) console.log(`\n${verdict.trace.join("\n")}`)
  if (failure) console.log(`It breaks "${failure.rule}": ${failure.detail}`)
}

const tally = new Tally()
/** Seeds, by class and rule. */
const failures = new Map<string, Array<number>>()
const began = performance.now()
for (let seed = from; seed < from + count; seed++) {
  const verdict = judge(generate(seed))
  tally.add(verdict)
  if (verdict.failure) {
    const kind = `${verdict.class}: "${verdict.failure.rule}"`
    if (!failures.get(kind)?.push(seed)) failures.set(kind, [seed])
  }
  if ((seed - from) % 5000 === 4999) console.error(`${seed - from + 1} programs`)
  // Lets the output drain.
  await new Promise(setImmediate)
}
const each = (performance.now() - began) / count

if (count === 1) show(from)
else {
  console.log(`Seeds ${from} to ${from + count - 1}, ${each.toFixed(1)} ms each:\n\n${tally.table()}\n`)
  for (const [kind, seeds] of [...failures].sort()) {
    console.log(`${kind} is broken by ${seeds.length}: ${seeds.slice(0, LISTED).join(", ")}`)
  }
  for (const [, [seed]] of [...failures].sort()) show(seed!)
  if (failures.size > 0) console.log("\nTo see one with its trace: npm run programs -- 1 <seed>")
}
// A play that stops in the middle of a shutdown leaves that shutdown's real timers behind.
process.stdout.write("", () => process.exit(failures.size === 0 ? 0 : 1))
