/** `--json`, which prints what the HTTP API would send. */
import type * as Options from "@effect/cli/Options"
import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import type { Client, Runs, StorageError } from "perdure"
import type * as Http from "perdure/http/client"
import { withCore } from "./core.ts"
import { flag } from "./options.ts"
import { print } from "./terminal.ts"

export const json: Options.Options<boolean> = flag("json", "Print JSON, in the shapes of the HTTP API.")

/** Building the API's schemas takes a while, so only commands that use them load them. */
export const loadWire: Effect.Effect<typeof Http> = Effect.promise(() => import("perdure/http/client"))

/** One line, so that a command that prints several makes JSON Lines. */
export const printJson = (value: unknown): Effect.Effect<void> => print(JSON.stringify(value))

export const encoded = <A, I>(
  schemaIn: (responses: typeof Http.Responses) => Schema.Schema<A, I>,
  value: NoInfer<A>
): Effect.Effect<I> => Effect.map(loadWire, ({ Responses }) => Schema.encodeSync(schemaIn(Responses))(value))

export type ShownRun = Runs.Run & { readonly successorIds: ReadonlyArray<string> }

/** The API shows a run with its successors, which the library reads apart from it. */
export const withSuccessors = (
  runs: ReadonlyArray<Runs.Run>
): Effect.Effect<Array<ShownRun>, StorageError, Client.Client> =>
  Effect.map(
    withCore(({ Runs }) => Runs.successors(runs)),
    (all) => runs.map((run, index) => ({ ...run, successorIds: all[index]! }))
  )

export const printRunAsJson = (run: Runs.Run): Effect.Effect<void, StorageError, Client.Client> =>
  withSuccessors([run]).pipe(Effect.flatMap(([shown]) => encoded(({ Run }) => Run, shown!)), Effect.flatMap(printJson))
