import * as NodeRuntime from "@effect/platform-node/NodeRuntime"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"

/** The main of a worker: keeps a layer open until SIGTERM, as an application would. */
export const serve = <Config, A, E>(layerFor: (config: Config) => Layer.Layer<A, E>): void => {
  process.once("disconnect", () => process.exit(1)).once("message", (config) => {
    const layer = Layer.tap(layerFor(config as Config), () => Effect.sync(() => process.send!("started")))
    NodeRuntime.runMain(Layer.launch(layer), { disablePrettyLogger: true })
  })
  process.send!("loaded")
}
