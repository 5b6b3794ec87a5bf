import { Layer } from "effect"
import { Executor } from "perdure"
import { Ledger } from "../support/ledger.ts"
import { type Place, storageAt } from "../support/places.ts"
import { serve } from "../support/serve.ts"
import { queues, workWith } from "./tasks.ts"

export interface Config {
  readonly place: Place
  readonly ledger: string
  readonly machine: string
}

serve(({ place, ledger, machine }: Config) =>
  Executor.layer({
    tasks: [workWith(new Ledger(ledger))],
    queues: Object.entries(queues).map(([name, limits]) => ({ name, ...limits })),
    machines: [machine],
    // So that the short wait parks, and each run takes a slot twice.
    replayAtEveryWait: true
  }).pipe(Layer.provide(storageAt(place)))
)
