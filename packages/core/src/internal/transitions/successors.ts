/** A run that replays or continues another is its successor, and the other names it. */
import { InvalidOption } from "../../Errors.ts"
import { type KeyOf, recordKey } from "../state/records.ts"
import { compare } from "../util/text.ts"
import { targetOf } from "./idempotency.ts"
import { liveSingleton } from "./singleton.ts"
import { type Needs, Transition } from "./transition.ts"
import { admit, keysOf, type NewRun, runsNamedBy } from "./trigger.ts"
import { markNeeded, targetNeeds } from "./waitpoints.ts"
import { Workspace } from "./workspace.ts"

/** A run that is replayed over and over names only the latest. */
const MAX_SUCCESSORS = 100

export const successorsKey = (runId: string): KeyOf<"successors"> => recordKey("successors", runId)

export const linkSuccessor = (workspace: Workspace, sourceId: string, id: string): void => {
  const key = successorsKey(sourceId)
  const known = workspace.record(key)?.runIds ?? []
  if (!workspace.runs.get(sourceId) || known.includes(id)) return
  workspace.putRecord({ ...key, runIds: [...known, id].sort(compare).slice(-MAX_SUCCESSORS) })
}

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
  const links = [sourceId!, ...premises.keys()].map(successorsKey)
  const withRecords = ({ runs, records = [] }: Needs): Needs => ({ runs, records: [...records, ...links] })
  return new Transition(needs, (workspace) =>
    new Transition(withRecords(runsNamedBy(workspace, triggers)), () => {
      for (const [id, latest] of premises) {
        if (workspace.record(successorsKey(id))?.runIds.at(-1) !== latest) return OUTDATED
      }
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
      linkSuccessor(workspace, sourceId!, id)
      // A record that does not exist cannot be locked. Inserting it conflicts with a repair that this one has not seen.
      for (const key of links) {
        if (!workspace.record(key) && workspace.runs.get(key.id)) workspace.putRecord({ ...key, runIds: [] })
      }
      return id
    }))
}
