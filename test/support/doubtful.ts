import { Effect } from "effect"
import { Step, Task } from "perdure"

/** The name of the step in doubt, which would be markup in a page. */
export const HOSTILE_STEP = "<b>tell</b>"

/** Its retry cannot tell whether the record of a step on the error path is also that of the step after it. */
export const Doubtful = Task.make({
  id: "doubtful",
  retry: { maxAttempts: 2, minDelay: 1 },
  run: (_, { attempt }) => {
    const tell = (news: string) => Step.run(HOSTILE_STEP, Effect.succeed(news))
    return Step.run("charge", attempt === 1 ? Effect.fail("declined") : Effect.void).pipe(
      Effect.tapError(() => tell("failed")),
      Effect.zipRight(tell("paid"))
    )
  }
})
