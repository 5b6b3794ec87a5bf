import * as Layer from "effect/Layer"
import { Executor } from "perdure"
import { Ledger } from "../../test/support/ledger.ts"
import { applicationAt, type Place } from "../../test/support/places.ts"
import { serve } from "../../test/support/serve.ts"
import { Book, tasks } from "./tasks.ts"

export interface Config {
  readonly place: Place
  readonly ledger: string
  readonly lease: number
}

serve(({ place, ledger, lease }: Config) =>
  Executor.layer({ tasks, lease, concurrency: 40, storageTimeout: "5 minutes", warmFor: "1 second" }).pipe(
    Layer.provide([applicationAt(place), Layer.succeed(Book, new Ledger(ledger))])
  )
)
