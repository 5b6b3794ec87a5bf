/** Bugs to put in the engine's replay on purpose, to show that the generated programs notice them. */
import type { Bug } from "../simulation/bugs.ts"

export const bugs: ReadonlyArray<Bug> = [
  {
    name: "a position with no predecessor",
    file: "replay/matching/recordIndex.ts",
    from: "[operation.follows, operation.fork, labelOf(operation)]",
    to: "[operation.fork, labelOf(operation)]"
  },
  {
    name: "scopes that name nothing",
    file: "replay/matching/positional.ts",
    from: "scope: scope?.names,",
    to: "scope: undefined,"
  },
  {
    name: "an error path taken for the retry's own",
    file: "replay/matching/rule.ts",
    from: "const cause = record.detourFrom\n",
    to: "const cause = undefined as string | undefined\n"
  },
  {
    name: "doubts that nobody is told",
    file: "replay/matching/positional.ts",
    from: "if (doubt && !this.accept(doubt)) return\n    const { identity } = question",
    to: "const { identity } = question"
  },
  {
    name: "no wait for a slower promise",
    file: "replay/matching/positional.ts",
    from: "due && this.session.branches.blockedOutside().length > 0",
    to: "false"
  },
  {
    name: "a timeout found only by its length",
    file: "replay/matching/sleeps.ts",
    from: "if (fired) return { record: fired }",
    to: ""
  },
  {
    name: "a patch that is always new",
    file: "replay/matching/positional.ts",
    from: "      answer(hasPassed)\n",
    to: "      answer(false)\n"
  },
  {
    name: "a key given out before its position is stored",
    file: "operations/tries.ts",
    from: "!session.branches.hasRivals(branch)",
    to: "true"
  },
  {
    name: "a replay begins a loop a turn early",
    file: "operations/iterate.ts",
    from: "session.journal.turns.turnOf(loop)",
    to: "Math.max(0, session.journal.turns.turnOf(loop) - 1)"
  },
  {
    name: "a replay that gives a wait its message leaves it in the mailbox",
    file: "replay/session/inbox.ts",
    from: "if (isOld && !mailboxOf(run, signal).waiting.includes(key)) return",
    to: "hasTaken &&= !isOld"
  },
  {
    name: "a step that runs again keeps its earlier chunks",
    file: "operations/tryOutput.ts",
    from: "session.parts.writerIfAny?.retract(step)",
    to: ""
  }
]
