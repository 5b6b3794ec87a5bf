/** A client, of whichever Perdure it is built with, that makes two canceled runs and replays the first. */
import { Effect, Layer } from "effect"
import { Client, Runs, Task } from "perdure"
import { serve } from "../support/serve.ts"
import { type Place, storageAt } from "./tasks.ts"

serve(({ name, place }: { readonly name: string; readonly place: Place }) => {
  const repair = Effect.gen(function*() {
    const [first] = yield* Effect.forEach([1, 2], (n) => {
      const options = { idempotencyKey: `key ${name} ${n}`, tags: [`order:${name}-${n}`] }
      return Effect.tap(Task.ref("echo").trigger(`${name} ${n}`, options), Runs.cancel)
    })
    yield* Runs.replay(first!)
  })
  return Layer.effectDiscard(repair).pipe(Layer.provide(Client.layer()), Layer.provide(storageAt(place)))
})
