import * as Context from "effect/Context"
import type * as Effect from "effect/Effect"
import { ClientTag, type Engine } from "../engine/engine.ts"
import { sleepOn } from "../operations/sleep.ts"
import { type Branch, currentBranch, currentScope } from "../replay/execution/branch.ts"
import { repeatable } from "../replay/execution/recordedReads.ts"
import { telemetry } from "../replay/execution/telemetry.ts"
import { type Launcher, makeLauncher } from "../runtime/launcher.ts"

/** Starts an executor's fibers. Its runs get its client, and a clock, random source, logger and tracer that replay. */
export const launcherFor = (engine: Engine, maxLogLines: number): Effect.Effect<Launcher<Branch>> =>
  makeLauncher(Context.make(ClientTag, engine) as Context.Context<never>, [currentBranch, currentScope], {
    owner: currentBranch,
    read: repeatable,
    sleep: sleepOn(engine.clock),
    ...telemetry(maxLogLines)
  })
