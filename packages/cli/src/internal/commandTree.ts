/** Finds and lists commands without loading any, or Effect. */
import type * as Command from "@effect/cli/Command"
import type * as Effect from "effect/Effect"
import { type Entry, list, wrap } from "./layout.ts"

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a command is invariant in all of these
export type AnyCommand = Command.Command<any, any, any, any>

/** A command whose handler needs no service that it does not provide itself. */
type SelfSufficient = { readonly handler: (input: never) => Effect.Effect<void, unknown> }

export interface Leaf {
  readonly description: string
  readonly load: () => Promise<AnyCommand>
}

export interface Group {
  readonly description: string
  readonly members: Readonly<Record<string, Leaf | Group>>
}

/** The options that the parser gives every command. */
export const BUILT_IN: ReadonlyArray<string> = ["--log-level", "--version", "--wizard", "--completions"]

/** The command that a file exports under a name. */
export const command = <Name extends string>(
  file: () => Promise<Record<NoInfer<Name>, AnyCommand & SelfSufficient>>,
  name: Name,
  description: string
): Leaf => ({ description, load: async () => (await file())[name] })

export const group = (description: string, members: Group["members"]): Group => ({ description, members })

export interface Found {
  readonly node: Leaf | Group
  /** The words that name it. */
  readonly path: ReadonlyArray<string>
}

/** Follows the first words for as long as they name commands. */
export const find = (node: Leaf | Group, words: ReadonlyArray<string>, path: ReadonlyArray<string> = []): Found => {
  const word = words[path.length] ?? ""
  return "members" in node && Object.hasOwn(node.members, word)
    ? find(node.members[word]!, words, [...path, word])
    : { node, path }
}

const leavesOf = ({ members }: Group): Array<Entry> =>
  Object.entries(members).flatMap(([name, member]): Array<Entry> =>
    "members" in member
      ? leavesOf(member).map(([term, description]) => [`${name} ${term}`, description])
      : [[name, member.description]]
  )

export const overviewOf = (group: Group, path: string): string =>
  [
    `Usage: ${path} <command> [options]`,
    wrap(group.description, 0),
    ...list("Commands:", leavesOf(group)),
    "Each command has its own --help."
  ].join("\n\n")
