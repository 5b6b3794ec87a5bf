/**
 * Help that fits a terminal. The parser's own puts each command on a line of 300 columns and gives each option seven
 * lines, so this takes the descriptions out of it and lays them out again.
 */
import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as HelpDoc from "@effect/cli/HelpDoc"
import * as Effect from "effect/Effect"
import { stripVTControlCharacters } from "node:util"
import { misused, type Refusal } from "./exit.ts"
import { print } from "./terminal.ts"

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a command is invariant in all of these
type AnyCommand = Command.Command<any, any, any, any>
type Entry = readonly [term: string, description: string]

const WIDTH = 100
const BUILT_IN = ["--log-level", "--version", "--wizard", "--completions"]

const groups = new WeakMap<AnyCommand, { readonly description: string; readonly members: ReadonlyArray<AnyCommand> }>()

/** A command that only has subcommands. The parser does not give them back in order, so they are noted here. */
export const group = <const Members extends readonly [AnyCommand, ...Array<AnyCommand>]>(
  name: string,
  description: string,
  members: Members
): Command.Command<string, Effect.Effect.Context<ReturnType<Members[number]["handler"]>>, unknown, unknown> => {
  const command: AnyCommand = Command.withSubcommands(Command.make(name), members)
  groups.set(command, { description, members })
  return command
}

const nameOf = (command: AnyCommand): string => [...Command.getNames(command)][0]!

const plain = (doc: HelpDoc.HelpDoc): string => stripVTControlCharacters(HelpDoc.toAnsiText(doc)).trim()

const partsOf = (doc: HelpDoc.HelpDoc): Array<HelpDoc.HelpDoc> =>
  doc._tag === "Sequence" ? [...partsOf(doc.left), ...partsOf(doc.right)] : doc._tag === "Empty" ? [] : [doc]

const docOf = (command: AnyCommand): Array<HelpDoc.HelpDoc> =>
  partsOf(Command.getHelp(command, CliConfig.make({ showBuiltIns: false })))

const descriptionOf = (command: AnyCommand): string =>
  groups.get(command)?.description ?? plain(docOf(command).find(HelpDoc.isParagraph)!)

/** Of an entry's paragraphs, the first names its type, the second is ours, and the last says if it may be left out. */
const entriesOf = (command: AnyCommand): Array<Entry> =>
  docOf(command).filter(HelpDoc.isDescriptionList).flatMap(({ definitions }) => definitions).map(([span, doc]) => {
    const term = plain(HelpDoc.p(span)).replace(/[()]/g, "").replace(/ (\w+)(\.\.\.)?$/, " <$1>")
    const [, description = "", remark] = partsOf(doc).map(plain)
    return [term.startsWith("<") && remark ? `[${term.slice(1, -1)}]` : term, description]
  })

const wrap = (text: string, indent: number): string =>
  text.replace(new RegExp(`(?=.{${WIDTH - indent + 1}})(.{1,${WIDTH - indent}}) `, "gy"), `$1\n${" ".repeat(indent)}`)

const list = (title: string, entries: ReadonlyArray<Entry>): Array<string> => {
  const width = Math.max(...entries.map(([term]) => term.length))
  const lines = entries.map(([term, description]) => `  ${term.padEnd(width)}  ${wrap(description, width + 4)}`)
  return entries.length === 0 ? [] : [[title, ...lines].join("\n")]
}

const leavesOf = (command: AnyCommand): Array<Entry> =>
  groups.get(command)!.members.flatMap((member): Array<Entry> =>
    groups.has(member)
      ? leavesOf(member).map(([term, description]) => [`${nameOf(member)} ${term}`, description])
      : [[nameOf(member), descriptionOf(member)]]
  )

const isOption = ([term]: Entry): boolean => term.startsWith("-")

const helpOf = (command: AnyCommand, path: string): string => {
  const about = wrap(descriptionOf(command), 0)
  if (groups.has(command)) {
    const more = "Each command has its own --help."
    return [`Usage: ${path} <command> [options]`, about, ...list("Commands:", leavesOf(command)), more].join("\n\n")
  }
  const entries = entriesOf(command)
  const args = entries.filter((entry) => !isOption(entry))
  const usage = ["Usage:", path, ...args.map(([term]) => term), "[options]"].join(" ")
  return [usage, about, ...list("Arguments:", args), ...list("Options:", entries.filter(isOption))].join("\n\n")
}

/** The parser would take a mistyped option for an argument, and complain of the word after it or of nothing. */
const unknownOption = (command: AnyCommand, words: ReadonlyArray<string>): string | undefined => {
  const terms = entriesOf(command).filter(isOption).map(([term]) => term.split(/,? /))
  const known = [...BUILT_IN, ...terms.flat()]
  const takingValues = terms.filter((parts) => parts.at(-1)!.startsWith("<")).flat()
  return words.find((word, index) =>
    /^--?[a-z]/i.test(word) && !known.includes(word.split("=")[0]!) && !takingValues.includes(words[index - 1]!)
  )
}

/** Prints help if that is what the words ask for, refuses what no command takes, and otherwise runs `parse`. */
export const withHelp = <E, R>(
  command: AnyCommand,
  words: ReadonlyArray<string>,
  parse: Effect.Effect<void, E, R>,
  path: string = nameOf(command)
): Effect.Effect<void, E | Refusal, R> => {
  const members = groups.get(command)?.members
  const member = members?.find((member) => nameOf(member) === words[0])
  if (member) return withHelp(member, words.slice(1), parse, `${path} ${words[0]}`)
  const own = words.includes("--") ? words.slice(0, words.indexOf("--")) : words
  if (own.includes("--help") || own.includes("-h") || (members && (words[0] ?? "help") === "help")) {
    return print(helpOf(command, path))
  }
  const stray = members ? (BUILT_IN.includes(words[0]!) ? undefined : words[0]) : unknownOption(command, own)
  if (stray === undefined) return parse
  const what = `${members ? "command" : "option"} ${JSON.stringify(stray.split("=")[0])}`
  return misused(`There is no ${what}. \`${path} --help\` lists them.`)
}
