/** Loads the command that was asked for, and runs it or prints its help. */
import type { CliApp } from "@effect/cli/CliApp"
import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as NodeFileSystem from "@effect/platform-node/NodeFileSystem"
import * as NodePath from "@effect/platform-node/NodePath"
import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as NodeTerminal from "@effect/platform-node/NodeTerminal"
import * as Effect from "effect/Effect"
import { catalog } from "./catalog.ts"
import { type AnyCommand, BUILT_IN, type Group, type Leaf } from "./internal/commandTree.ts"
import { loadEnvFiles } from "./internal/envFile.ts"
import { conclude, exit, misused, watchForEnd } from "./internal/exit.ts"
import { helpOf, optionWithoutValue, unknownOption } from "./internal/help.ts"
import type { Invocation } from "./internal/invocation.ts"
import { layerLogger } from "./internal/logger.ts"
import { manifest } from "./internal/manifest.ts"
import { print, withSafeConsole } from "./internal/terminal.ts"

/** The commands along a path, and all those below its end, as completions and the wizard need. */
const load = async (name: string, node: Leaf | Group, [next, ...rest]: ReadonlyArray<string>): Promise<AnyCommand> => {
  if ("load" in node) return Command.withDescription(await node.load(), node.description)
  const wanted = Object.entries(node.members).filter(([name]) => name === (next ?? name))
  const [first, ...others] = await Promise.all(wanted.map(([name, member]) => load(name, member, rest)))
  return Command.withSubcommands(Command.make(name), [first!, ...others])
}

const respond = ({ envFiles, node, own, path, title, wantsHelp, words }: Invocation) =>
  Effect.gen(function*() {
    const refuse = (kind: string, word: string) =>
      misused(`There is no ${kind} ${JSON.stringify(word.split("=")[0])}. \`${title} --help\` lists them.`)
    if ("load" in node) {
      const command = yield* Effect.promise(node.load)
      if (wantsHelp) return yield* print(helpOf(command, node, title))
      const stray = unknownOption(command, own)
      if (stray !== undefined) return yield* refuse("option", stray)
      const bare = optionWithoutValue(command, own)
      if (bare !== undefined) return yield* misused(`${bare} needs a value.`)
    } else if (!BUILT_IN.includes(words[path.length]!)) return yield* refuse("command", words[path.length]!)
    yield* loadEnvFiles(envFiles)
    const perdure = yield* Effect.promise(() => load("perdure", catalog, path))
    const run = Command.run(perdure, { name: "Perdure", version: manifest.version, executable: "perdure" })
    // The catalog takes only commands that need no service.
    yield* run([...process.argv.slice(0, 2), ...words]) as Effect.Effect<void, unknown, CliApp.Environment>
  })

export const main = (invocation: Invocation): void => {
  watchForEnd()
  respond(invocation).pipe(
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
}
