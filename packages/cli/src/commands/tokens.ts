/** `perdure tokens`. */
import * as Command from "@effect/cli/Command"
import * as Effect from "effect/Effect"
import type { Token } from "perdure"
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

export const complete = Command.make(
  "complete",
  { id: argument("token", "The token's id."), value: input("value", "The token's value, as JSON."), place, json },
  ({ id, json, place, value }) =>
    Effect.gen(function*() {
      const { Token } = yield* loadCore
      const source = yield* readSource(value.argument, value.file)
      yield* Token.complete(id, source && (yield* parseJson(source)))
      if (!json) return yield* print(`Token ${id} is completed.`)
      yield* printJson(yield* encoded(({ Token }) => Token, yield* Token.retrieve(id)))
    }).pipe(connected(place))
)
