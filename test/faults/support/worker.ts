import * as Layer from "effect/Layer"
import { Executor } from "perdure"
import { Ledger } from "../../support/ledger.ts"
import { applicationAt, type Place } from "../../support/places.ts"
import { serve } from "../../support/serve.ts"
import { type Fact, Poison, tasks, Witness } from "./tasks.ts"

export type Settings = Pick<Executor.Options, "lease" | "shutdownGrace" | "concurrency" | "storageTimeout">

export interface Config extends Settings {
  readonly place: Place
  readonly ledger: string
  readonly name: string
}

serve(({ place, ledger, ...options }: Config) =>
  Executor.layer({ tasks: [...tasks, Poison], ...options }).pipe(
    Layer.provide([
      applicationAt(place),
      Layer.succeed(Witness, { ledger: new Ledger<Fact>(ledger), name: options.name })
    ])
  )
)
