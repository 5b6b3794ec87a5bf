/** `npm run simulate:bugs`: looks for a seed that each deliberate bug fails. */
import { bugs } from "./bugs.ts"
import { catchBugs } from "./plant.ts"
import { simulate } from "./simulate.ts"

await catchBugs<{ simulate: typeof simulate }>({
  bugs,
  module: "test/simulation/simulate.ts",
  seeds: 2000,
  finds: (withBug, seed) => {
    const { violation } = withBug.simulate(seed)
    return violation && !simulate(seed).violation ? violation.rule : undefined
  }
})
