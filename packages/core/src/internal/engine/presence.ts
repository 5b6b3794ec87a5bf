/** Which executors there are, and so which runs have one that can run them. */
import * as Effect from "effect/Effect"
import type { Operation } from "../../Storage.ts"
import { canServe, type Route } from "../state/lane.ts"
import type { RecordOf } from "../state/records.ts"
import { show } from "../util/refusal.ts"
import type { Engine } from "./engine.ts"

const WARN_EVERY = 60_000

export const liveExecutors = (engine: Engine): Operation<Array<RecordOf<"executor">>> =>
  Effect.map(
    engine.records("executor"),
    (all) => all.filter(({ id, inProcess, dueAt = Infinity }) => inProcess || id === engine.id || dueAt > engine.now())
  )

const isServedHere = (engine: Engine, route: Route): boolean =>
  engine.abilities !== undefined && canServe(engine.abilities, route)

/** Gives a test of whether any executor can run a route. It reads nothing if this one can run all of `routes`. */
export const servedAmong = (engine: Engine, routes: ReadonlyArray<Route>): Operation<(route: Route) => boolean> =>
  routes.every((route) => isServedHere(engine, route))
    ? Effect.succeed(() => true)
    : Effect.map(
      liveExecutors(engine),
      (executors) => (route) => isServedHere(engine, route) || executors.some((executor) => canServe(executor, route))
    )

const describe = ({ task, version, machine }: Route): string =>
  `task ${show(task)}${version === undefined ? "" : ` at version ${show(version)}`}` +
  (machine === undefined ? "" : ` on machine ${show(machine)}`)

/** Warns, at most once a minute for each, of routes that no executor serves. */
export const warnOfUnserved = (engine: Engine, routes: Iterable<Route>): Effect.Effect<void> => {
  const now = engine.now()
  const unchecked: Array<Route> = []
  let last: Route | undefined
  for (const route of routes) {
    if (route.task === last?.task && route.version === last.version && route.machine === last.machine) continue
    last = route
    if (isServedHere(engine, route) || (engine.checkedRoutes.get(describe(route)) ?? -Infinity) > now - WARN_EVERY) {
      continue
    }
    engine.checkedRoutes.set(describe(route), now)
    unchecked.push(route)
  }
  if (unchecked.length === 0) return Effect.void
  const cure = "Its runs are PENDING_VERSION until one does. List it in the `tasks` of Executor.layer."
  return Effect.ignore(Effect.flatMap(servedAmong(engine, unchecked), (isServed) =>
    Effect.forEach(
      unchecked.filter((route) => !isServed(route)),
      (route) => Effect.logWarning(`No executor has ${describe(route)}. ${cure}`)
    )))
}
