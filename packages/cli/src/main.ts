/** The `perdure` command. */
import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodePath from "@effect/platform-node/NodePath"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as NodeTerminal from "@effect/platform-node/NodeTerminal"
import * as Effect from "effect/Effect"
import { check } from "./commands/check.ts"
import { queues, schedules } from "./commands/queues.ts"
import { runs } from "./commands/runs.ts"
import { dashboard, dev, worker } from "./commands/serve.ts"
import { tokens } from "./commands/tokens.ts"
import { trigger } from "./commands/trigger.ts"
import { migrate, prune } from "./commands/upkeep.ts"
import { conclude, exit, watchForEnd } from "./internal/exit.ts"
import { group, withHelp } from "./internal/help.ts"
import { layerLogger } from "./internal/logger.ts"
import { manifest } from "./internal/manifest.ts"
import { withSafeConsole } from "./internal/terminal.ts"

const perdure = group("perdure", "Runs and manages durable tasks. Start with `perdure dev tasks.ts`.", [
  dev,
  worker,
  check,
  dashboard,
  migrate,
  trigger,
  runs,
  tokens,
  queues,
  schedules,
  prune
])

/** Each command has its own --database, and people write it before the command as often as after. */
const withDatabaseLast = (words: ReadonlyArray<string>): Array<string> => {
  const length = /^(-d|--database)$/.test(words[0] ?? "") ? 2 : Number(words[0]?.startsWith("--database=") ?? false)
  return [...words.slice(length), ...words.slice(0, length)]
}

const run = Command.run(perdure, { name: "Perdure", version: manifest.version, executable: "perdure" })

const words = withDatabaseLast(process.argv.slice(2))

watchForEnd()
withHelp(perdure, words, Effect.suspend(() => run([...process.argv.slice(0, 2), ...words]))).pipe(
  withSafeConsole,
  Effect.provide([
    CliConfig.layer({ isCaseSensitive: true }),
    layerLogger("notes"),
    NodeFileSystem.layer,
    NodePath.layer,
    NodeTerminal.layer
  ]),
  conclude,
  NodeRuntime.runMain({ disableErrorReporting: true, disablePrettyLogger: true, teardown: exit })
)
