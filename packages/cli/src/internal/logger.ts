/** Effect's logs, with their control characters escaped. */
import * as Cause from "effect/Cause"
import type * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import { inspect } from "node:util"
import { safeLine, write } from "./terminal.ts"

const textOf = (part: unknown): string =>
  safeLine(typeof part === "string" ? part : inspect(part, { breakLength: Infinity }))

/** The time of day, for one who is watching. */
export const clockOf = (date: Date): string => date.toTimeString().slice(0, 8)

const readable = Logger.make(({ annotations, cause, date, logLevel, message }) => {
  const context = [...annotations].map(([key, value]) => `${safeLine(key)}=${textOf(value)}`)
  const line = [clockOf(date), logLevel.label.padEnd(5), ...[message].flat().map(textOf), ...context].join(" ")
  return Cause.isEmpty(cause) ? line : `${line}\n${Cause.pretty(cause).replace(/^/gm, "  ")}`
})

const styles = {
  /** For a command whose standard output is its result. */
  notes: Logger.map(readable, (text) => write(process.stderr, text)),
  readable: Logger.map(readable, (text) => write(process.stdout, text)),
  logfmt: Logger.map(Logger.logfmtLogger, (text) => write(process.stdout, safeLine(text))),
  json: Logger.map(Logger.jsonLogger, (text) => write(process.stdout, text))
}

/** Puts a style in the place of Effect's default logger, or of `notes`, which every command starts with. */
export const layerLogger = (style: keyof typeof styles): Layer.Layer<never> =>
  Logger.replace(style === "notes" ? Logger.defaultLogger : styles.notes, styles[style])
