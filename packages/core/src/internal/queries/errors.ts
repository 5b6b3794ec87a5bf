/** A run's error in one line, and what that line has in common with those of runs that failed for the same reason. */
import { show } from "../util/refusal.ts"

const MAX_SUMMARY = 200

const lineOf = (error: unknown): string => {
  if (typeof error === "string") return error
  const { _tag, name, message } = Object(error) as Record<string, unknown>
  const texts = [typeof _tag === "string" ? _tag : name, message].filter((text) =>
    typeof text === "string" && text !== ""
  )
  return texts.length > 0 ? texts.join(": ") : show(error)
}

export const summaryOf = (error: unknown): string => {
  const [line] = lineOf(error).trim().split(/[\r\n]/, 1) as [string]
  return line.length > MAX_SUMMARY ? `${line.slice(0, MAX_SUMMARY - 1)}…` : line || '""'
}

const HTTP_STATUS = /(?<=^|^\w+: |(?:http|status|code)\W{0,3})[45]\d\d(?![\w.:-]*\w)/i
const VARYING = /[\w+.-]+@[\w.-]+|[\w-]*\d(?:[\w.:-]*\w)?/
const parts = new RegExp(`(${HTTP_STATUS.source})|${VARYING.source}`, "gi")

/** Leaves out what differs from run to run: numbers, ids and addresses, though not an HTTP status. */
export const patternOf = (summary: string): string => summary.replace(parts, (_, status?: string) => status ?? "#")
