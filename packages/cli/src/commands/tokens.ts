/** `perdure tokens`. */
import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import type { Token } from "perdure"
import { confirm, willAsk, yes } from "../internal/confirm.ts"
import { loadCore, withCore } from "../internal/core.ts"
import { connected, place } from "../internal/database.ts"
import { encoded, json, printJson } from "../internal/json.ts"
import { printList } from "../internal/listing.ts"
import { argument, input, many, page, statuses } from "../internal/options.ts"
import { parseJson, readSource } from "../internal/payloads.ts"
import { print } from "../internal/terminal.ts"

const filter = {
  status: statuses<Token.Status>("WAITING or COMPLETED"),
  tag: many("tag", "Only those with this tag. Repeat it for any of several."),
  ...page
}

export const list = Command.make(
  "list",
  { filter, place, json },
  ({ filter, json, place }) =>
    Effect.flatMap(withCore(({ Token }) => Token.page(filter)), (page) =>
      printList(page, json, {
        noun: "tokens",
        schema: ({ Token }) => Token,
        columns: {
          ID: (token) => token.id,
          STATUS: (token) => token.status,
          RUN: (token) => token.runId,
          CREATED: (token) => token.createdAt,
          TIMEOUT: (token) => token.timeoutAt,
          TAGS: (token) => token.tags
        }
      })).pipe(connected(place))
)

/** A token that validates refuses such a value by itself, and one that does not would fail its run with it. */
const confirmMisfit = (id: string, value: unknown) =>
  Effect.gen(function*() {
    const { Token, Validator } = yield* loadCore
    const { schema, status, validates } = yield* Token.retrieve(id)
    const [issue] = schema && status === "WAITING" && !validates ? Validator.issues(schema, value) : []
    if (!issue) return
    const place = issue.path.length > 0 ? ` at ${issue.path.join(".")}` : ""
    yield* confirm(
      `The value does not fit the token's schema${place}. ${issue.message} The run that waits for it may fail. ` +
        "Complete it all the same?"
    )
  })

export const complete = Command.make(
  "complete",
  { id: argument("token", "The token's id."), value: input("value", "The token's value, as JSON."), yes, place, json },
  ({ id, json, place, value, yes }) =>
    Effect.gen(function*() {
      const { Token } = yield* loadCore
      const source = yield* readSource(value.argument, value.file)
      const parsed = source && (yield* parseJson(source))
      if (willAsk(yes)) yield* confirmMisfit(id, parsed)
      yield* Token.complete(id, parsed)
      if (!json) return yield* print(`Token ${id} is completed.`)
      yield* printJson(yield* encoded(({ Token }) => Token, yield* Token.retrieve(id)))
    }).pipe(connected(place))
)
