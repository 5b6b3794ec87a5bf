/**
 * A run is searched for through the storage's tags. Besides its own, it has *terms* there, which no tag can be, since a
 * backslash in a tag is escaped.
 */
import { escape } from "../util/text.ts"
import type { RunState } from "./run.ts"

const keyTerm = (key: string): string => `\\k${escape(key)}\\.`

const suffixTerm = (suffix: string): string => `\\s${escape(suffix)}`

const suffixOf = (tag: string): string => tag.slice(tag.indexOf(":") + 1)

export const keyTermsOf = (
  { idempotencyKey, singleton }: Pick<RunState, "idempotencyKey" | "singleton">
): Array<string> => [...new Set([idempotencyKey, singleton?.key])].filter((key) => key !== undefined).map(keyTerm)

export const tagTermsOf = (tags: ReadonlyArray<string> = []): Array<string> =>
  [...new Set(tags.filter((tag) => tag.includes(":")).map(suffixOf))].map(suffixTerm)

/** A run that a search finds has a tag or a term that begins with one of these. */
export const tagStartsFor = (text: string): Array<string> => [escape(text), suffixTerm(text), keyTerm(text)]

export const isFoundBy = (text: string, { idempotencyKey, singleton, tags = [] }: RunState): boolean =>
  idempotencyKey === text || singleton?.key === text ||
  tags.some((tag) => tag.startsWith(text) || suffixOf(tag).startsWith(text))

export const hasTerms = ({ idempotencyKey, singleton, tags }: RunState): boolean =>
  idempotencyKey !== undefined || singleton !== undefined || tags?.some((tag) => tag.includes(":")) === true
