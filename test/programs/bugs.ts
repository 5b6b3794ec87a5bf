/** Bugs to put in the engine's replay on purpose, to show that the generated programs notice them. */
import type { Bug } from "../simulation/bugs.ts"

export const bugs: ReadonlyArray<Bug> = []
