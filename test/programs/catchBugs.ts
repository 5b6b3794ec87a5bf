/** `npm run programs:bugs`: looks for a program that each deliberate bug fails. */
import { catchBugs } from "../simulation/plant.ts"
import { bugs } from "./bugs.ts"
import { generate } from "./generate.ts"
import { judge } from "./judge.ts"
import { RARE } from "./rare.ts"

await catchBugs<{ judge: typeof judge }>({
  bugs,
  module: "test/programs/judge.ts",
  first: RARE,
  seeds: 5000,
  finds: (withBug, seed) => {
    const trial = generate(seed)
    const { failure } = withBug.judge(trial)
    return failure && !judge(trial).failure ? failure.rule : undefined
  }
})
