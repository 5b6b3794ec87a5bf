/** A run that replays or continues another is its successor, and the other names it. */
import { InvalidOption } from "../../Errors.ts"
import type { RunState } from "../state/run.ts"
import { compare } from "../util/text.ts"
import { targetOf } from "./idempotency.ts"
import { liveSingleton } from "./singleton.ts"
import { Transition } from "./transition.ts"
import { admit, keysOf, type NewRun, runsNamedBy } from "./trigger.ts"
import { markNeeded, targetNeeds } from "./waitpoints.ts"
import { Workspace } from "./workspace.ts"

/** A run that is replayed over and over names only the latest. */
const MAX_SUCCESSORS = 100

const link = (workspace: Workspace, sourceId: string, id: string): void => {
  const source = workspace.runs.get(sourceId)
  if (!source || source.successors?.includes(id)) return
  workspace.runs.edit(sourceId).successors = [...source.successors ?? [], id].sort(compare).slice(-MAX_SUCCESSORS)
}

/** For a successor that a client of format 1 made. */
export const linkSuccessor = ({ id, sourceId }: RunState): Transition<void> =>
  new Transition({ runs: [sourceId!] }, (workspace) => link(workspace, sourceId!, id))

/** The runs that a decision went by, each with its latest successor as it was then. */
export type Premises = ReadonlyMap<string, string | undefined>

/** The answer if one of those has been repaired since. */
export const OUTDATED = Symbol("outdated")

/**
 * Triggers a successor. The runs and tokens that its journal names are kept for as long as it is live. One that has
 * inherited a singleton key is refused while another run has that key, since neither of the modes would repair anything.
 */
export const triggerSuccessor = (
  spec: NewRun,
  inheritsSingleton: boolean,
  premises: Premises
): Transition<string | typeof OUTDATED | InvalidOption> => {
  const { reportsTo, sourceId } = spec.settings
  const triggers = { runs: [spec] }
  const targets = (spec.entries ?? []).flatMap((entry) => entry.type === "call" ? entry.targets ?? [] : [])
  if (reportsTo) targets.push(...new Set([reportsTo.root, reportsTo.parent ?? reportsTo.root]))
  const needs = { ...targetNeeds([...targets, sourceId!, ...premises.keys()]), records: keysOf(triggers) }
  return new Transition(needs, (workspace) =>
    new Transition(runsNamedBy(workspace, triggers), () => {
      for (const [id, latest] of premises) if (workspace.runs.get(id)?.successors?.at(-1) !== latest) return OUTDATED
      const isRepeat = spec.idempotency && targetOf(workspace, spec.idempotency.key) !== undefined
      const rival = inheritsSingleton && !isRepeat ? liveSingleton(workspace, spec.settings) : undefined
      if (rival) {
        const message = `Run ${rival.id} is live under the singleton key of run ${sourceId}. Wait for it to end, or ` +
          `give the repair a \`singleton\` of its own.`
        return new InvalidOption({ option: "singleton", message })
      }
      const id = admit(workspace, triggers)[0]!
      if (id !== spec.id) return id
      for (const target of targets) markNeeded(workspace, target, id)
      link(workspace, sourceId!, id)
      return id
    }))
}
