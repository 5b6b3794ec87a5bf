/** What the words of the command line ask for, as far as can be told without the parser. */
import { find, type Found, type Group } from "./commandTree.ts"

export interface Invocation extends Found {
  /** Such as `perdure runs list`. */
  readonly title: string
  /** What the parser is to read. */
  readonly words: ReadonlyArray<string>
  /** The words after the command's name and before any `--`. */
  readonly own: ReadonlyArray<string>
  /** What each `--env-file` names, which is "" if it names nothing. */
  readonly envFiles: ReadonlyArray<string>
  readonly wantsHelp: boolean
}

/** Each command has its own --database, and people write it before the command as often as after. */
const withDatabaseLast = (words: ReadonlyArray<string>): Array<string> => {
  const length = /^(-d|--database)$/.test(words[0] ?? "") ? 2 : Number(words[0]?.startsWith("--database=") ?? false)
  return [...words.slice(length), ...words.slice(0, length)]
}

/** Options take their defaults from variables, so the files must be read before the parser starts. */
const takeEnvFiles = (given: ReadonlyArray<string>) => {
  const rest = [...given]
  const others: Array<string> = []
  const envFiles: Array<string> = []
  while (rest.length > 0 && rest[0] !== "--") {
    const word = rest.shift()!
    if (word === "--env-file") envFiles.push(rest.shift() ?? "")
    else if (word.startsWith("--env-file=")) envFiles.push(word.slice("--env-file=".length))
    else others.push(word)
  }
  return { envFiles, others: [...others, ...rest] }
}

export const invocationOf = (catalog: Group, given: ReadonlyArray<string>): Invocation => {
  const { envFiles, others } = takeEnvFiles(given)
  const words = withDatabaseLast(others)
  const { node, path } = find(catalog, words)
  const own = words.slice(path.length, words.includes("--") ? words.indexOf("--") : undefined)
  const wantsHelp = own.includes("--help") || own.includes("-h") ||
    ("members" in node && (words[path.length] ?? "help") === "help")
  return { node, path, title: ["perdure", ...path].join(" "), words, own, envFiles, wantsHelp }
}
