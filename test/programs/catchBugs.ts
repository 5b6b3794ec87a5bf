/** `npm run programs:bugs`: looks for a program that each deliberate bug fails. */
import { Array as Arr } from "effect"
import { catchBugs } from "../simulation/plant.ts"
import { bugs } from "./bugs.ts"
import { generate, LONG_LIVED } from "./generate.ts"
import { judge } from "./judge.ts"
import { RARE } from "./rare.ts"

await catchBugs<{ judge: typeof judge }>({
  bugs,
  module: "test/programs/judge.ts",
  first: [...RARE, ...Arr.range(LONG_LIVED, LONG_LIVED + 499)],
  seeds: 5000,
  finds: (withBug, seed) => {
    const trial = generate(seed)
    const { failure } = withBug.judge(trial)
    return failure && !judge(trial).failure ? failure.rule : undefined
  }
})
