/** `perdure migrate` and `perdure prune`. */
import * as Command from "@effect/cli/Command"
import * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import { withCore } from "../internal/core.ts"
import { connected, layerStorage, place } from "../internal/database.ts"
import { plural } from "../internal/format.ts"
import { json, printJson } from "../internal/json.ts"
import { print } from "../internal/terminal.ts"

export const migrate = Command.make("migrate", { place, json }, ({ json, place }) =>
  Effect.zipRight(
    Effect.scoped(Layer.build(layerStorage(place, { migrate: true, otherwise: "findDev" }))),
    json ? printJson({ isUpToDate: true }) : print("The database is up to date.")
  ))

const olderThan = Options.text("older-than").pipe(
  Options.withDescription("How long ago a run must have ended, such as 30d or 12h.")
)

export const prune = Command.make("prune", { olderThan, place, json }, ({ json, olderThan, place }) =>
  Effect.flatMap(
    withCore(({ Runs }) => Runs.prune({ olderThan })),
    ({ runs, tokens }) =>
      json ? printJson({ runs, tokens }) : print(`Deleted ${plural(runs, "run")} and ${plural(tokens, "token")}.`)
  ).pipe(connected(place)))
