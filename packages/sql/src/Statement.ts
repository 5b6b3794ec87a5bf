/**
 * SQL text with its parameters. Unlike the statements of `@effect/sql` these are plain values: they belong to no
 * client, so they open no span and no name transform touches them.
 *
 * @module
 */

/** SQL text and its parameters. A NUL, which no SQL can hold, marks the place of each. */
export interface Statement {
  readonly text: string
  readonly params: ReadonlyArray<unknown>
}

/** Builds a statement. A string goes in as SQL text, so every value must be wrapped in {@link param}. */
export const sql = (strings: TemplateStringsArray, ...parts: ReadonlyArray<Statement | string>): Statement =>
  weave(parts, strings[0]!, (index) => strings[index + 1]!)

/** A value to send apart from the text. */
export const param = (value: unknown): Statement => ({ text: "\0", params: [value] })

/** Puts parts together with a separator between them. */
export const join = (parts: ReadonlyArray<Statement | string>, separator: string): Statement =>
  weave(parts, "", (index) => index < parts.length - 1 ? separator : "")

const weave = (
  parts: ReadonlyArray<Statement | string>,
  start: string,
  after: (index: number) => string
): Statement => {
  let text = start
  const params: Array<unknown> = []
  parts.forEach((part, index) => {
    text += (typeof part === "string" ? part : part.text) + after(index)
    if (typeof part !== "string") { for (const value of part.params) params.push(value) }
  })
  return { text, params }
}

/** The text to send, given how the database spells the parameter at a position, counted from 1. */
export const render = (statement: Statement, placeholder: (position: number) => string): string => {
  let position = 0
  return statement.text.replaceAll("\0", () => placeholder(++position))
}
