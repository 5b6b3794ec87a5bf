/**
 * A bundler or a dev server can load Perdure twice, while the application keeps one runtime. The copies share their
 * tags, and not their classes or the state of their fibers, so what cannot work between them has to say why.
 */
import * as Effect from "effect/Effect"
import { globalValue } from "effect/GlobalValue"
import * as Predicate from "effect/Predicate"
import { UsageError } from "../../Errors.ts"
import { advise } from "../values/advice.ts"

const loaded = globalValue("perdure/copies", () => ({ count: 0 }))
loaded.count++

export const LOADED_TWICE = "Perdure has been loaded twice, and one copy cannot write through another's client or " +
  "work in another's runs. Install it once (see `npm ls perdure`), leave it out of a dev server's bundle (in Next.js, " +
  "with `serverExternalPackages`), or make the runtime again after a reload."

/** To one copy, another's run is no run at all, so its steps and waits die with an error that would mislead. */
export const blamingCopies = <A, E, R>(
  run: Effect.Effect<A, E, R>
): Effect.Effect<A, E, R> =>
  loaded.count === 1 || !Effect.isEffect(run) ? run : Effect.catchAllDefect(run, (defect) => {
    if (!Predicate.isTagged(defect, "UsageError")) return Effect.die(defect)
    const { message } = defect as UsageError
    const explained = message.includes(LOADED_TWICE) ? message : `${message} ${LOADED_TWICE}`
    return Effect.die(advise(new UsageError({ message: explained }), "final"))
  })
