/** Options and arguments that several commands take. */
import * as Args from "@effect/cli/Args"
import * as Options from "@effect/cli/Options"
import * as Option from "effect/Option"

/** An option that may be left out. */
export const optional = <A>(option: Options.Options<A>, description: string): Options.Options<A | undefined> =>
  option.pipe(Options.withDescription(description), Options.optional, Options.map(Option.getOrUndefined))

export const text = (name: string, description: string): Options.Options<string | undefined> =>
  optional(Options.text(name), description)

export const flag = (name: string, description: string): Options.Options<boolean> =>
  Options.withDescription(Options.boolean(name), description)

/** An option that may be given several times. */
export const many = (name: string, description: string): Options.Options<Array<string> | undefined> =>
  Options.text(name).pipe(
    Options.withDescription(description),
    Options.repeated,
    Options.map((values) => values.length > 0 ? values : undefined)
  )

/** The core checks them, and its refusal lists those that there are. */
export const statuses = <Status extends string>(examples: string): Options.Options<Array<Status> | undefined> =>
  Options.map(
    many("status", `Only those with this status, such as ${examples}. Repeat it, or use commas, for several.`),
    (values) => values?.flatMap((value) => value.toUpperCase().split(",")) as Array<Status> | undefined
  )

export const page = {
  limit: Options.integer("limit").pipe(
    Options.withDescription("How many to list, from 1 to 1000. Default: 20."),
    Options.withDefault(20)
  ),
  cursor: text("cursor", "Where to go on from, as the page before said.")
}

export const delay = (subject: string, remark = ""): Options.Options<string | Date | undefined> =>
  Options.map(
    text("delay", `${subject}: after a duration such as 10m, or at an ISO 8601 time with a zone.${remark}`),
    (delay) => delay && /^\d{4}-.*(Z|[+-]\d\d:\d\d)$/.test(delay) ? new Date(delay) : delay
  )

export const wait: Options.Options<boolean> = flag(
  "wait",
  "Wait for the result and print it. The exit code is 3 if a run ends without success."
).pipe(Options.withAlias("w"))

export const replay: Options.Options<"warn" | "strict" | undefined> = optional(
  Options.choice("replay", ["warn", "strict"]),
  "Whether a run that cannot tell whose a record is goes on with a warning, or diverges. Default: warn."
)

export const argument = (name: string, description: string): Args.Args<string> =>
  Args.withDescription(Args.text({ name }), description)

/** JSON in an argument, a file or standard input. */
export const input = (name: string, description: string): {
  readonly argument: Args.Args<string | undefined>
  readonly file: Options.Options<string | undefined>
} => ({
  argument: argument(name, `${description} With -, it is read from standard input.`).pipe(
    Args.optional,
    Args.map(Option.getOrUndefined)
  ),
  file: optional(Options.withAlias(Options.text("file"), "f"), `Read the ${name} from a file, in UTF-8 or UTF-16.`)
})

/** A variable that is set to nothing counts as unset. */
export const variable = (name: string): string | undefined => process.env[name] || undefined
