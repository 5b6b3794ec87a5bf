/**
 * A command's help. The parser's own gives each option seven lines, so this takes the descriptions out of it and lays
 * them out again.
 */
import * as CliConfig from "@effect/cli/CliConfig"
import * as Command from "@effect/cli/Command"
import * as HelpDoc from "@effect/cli/HelpDoc"
import { stripVTControlCharacters } from "node:util"
import { type AnyCommand, BUILT_IN, type Leaf } from "./commandTree.ts"
import { type Entry, list, wrap } from "./layout.ts"

const ENV_FILE: Entry = [
  "--env-file <text>",
  "A file of variables, for those that the environment lacks. Default: .env, if it is there."
]

const plain = (doc: HelpDoc.HelpDoc): string => stripVTControlCharacters(HelpDoc.toAnsiText(doc)).trim()

const partsOf = (doc: HelpDoc.HelpDoc): Array<HelpDoc.HelpDoc> =>
  doc._tag === "Sequence" ? [...partsOf(doc.left), ...partsOf(doc.right)] : doc._tag === "Empty" ? [] : [doc]

const docOf = (command: AnyCommand): Array<HelpDoc.HelpDoc> =>
  partsOf(Command.getHelp(command, CliConfig.make({ showBuiltIns: false })))

/** Of an entry's paragraphs, the first names its type, the second is ours, and the last says if it may be left out. */
const entriesOf = (command: AnyCommand): Array<Entry> =>
  docOf(command).filter(HelpDoc.isDescriptionList).flatMap(({ definitions }) => definitions).map(([span, doc]) => {
    const term = plain(HelpDoc.p(span)).replace(/[()]/g, "").replace(/ (\w+)(\.\.\.)?$/, " <$1>")
    const [, description = "", remark] = partsOf(doc).map(plain)
    return [term.startsWith("<") && remark ? `[${term.slice(1, -1)}]` : term, description]
  })

const isOption = ([term]: Entry): boolean => term.startsWith("-")

export const helpOf = (command: AnyCommand, { description }: Leaf, path: string): string => {
  const entries = [...entriesOf(command), ENV_FILE]
  const args = entries.filter((entry) => !isOption(entry))
  const usage = ["Usage:", path, ...args.map(([term]) => term), "[options]"].join(" ")
  return [usage, wrap(description, 0), ...list("Arguments:", args), ...list("Options:", entries.filter(isOption))].join(
    "\n\n"
  )
}

const optionsOf = (command: AnyCommand): { known: Array<string>; takingValues: Array<string> } => {
  const terms = entriesOf(command).filter(isOption).map(([term]) => term.split(/,? /))
  return {
    known: [...BUILT_IN, ...terms.flat()],
    takingValues: terms.filter((parts) => parts.at(-1)!.startsWith("<")).flat().filter((part) => part.startsWith("-"))
  }
}

/** The parser would take a mistyped option for an argument, and complain of the word after it or of nothing. */
export const unknownOption = (command: AnyCommand, words: ReadonlyArray<string>): string | undefined => {
  const { known, takingValues } = optionsOf(command)
  return words.find((word, index) =>
    /^--?[a-z]/i.test(word) && !known.includes(word.split("=")[0]!) && !takingValues.includes(words[index - 1]!)
  )
}

/**
 * This is what `--task $UNSET` comes to. The parser would drop the option, which widens a filter, or take the next
 * option for its value, which may be `--dry-run`.
 */
export const optionWithoutValue = (command: AnyCommand, words: ReadonlyArray<string>): string | undefined => {
  const { known, takingValues } = optionsOf(command)
  const isValue = (word: string | undefined): boolean => word !== undefined && !known.includes(word.split("=")[0]!)
  return takingValues.find((option) =>
    words.some((word, index) => word === `${option}=` || (word === option && !isValue(words[index + 1])))
  )
}
