/** What a run tells the world as it goes: its tags, and metadata. */
import * as Effect from "effect/Effect"
import type { InvalidOption } from "../../Errors.ts"
import type { ChangeError, Options } from "../../types/Metadata.ts"
import * as names from "../definitions/optionNames.ts"
import { type Branch, inRun, unrecorded } from "../replay/execution/branch.ts"
import type { Execution } from "../replay/execution/execution.ts"
import { type MetadataChange, MetadataDraft, type MetadataValue } from "../state/metadata.ts"
import { recordKey } from "../state/records.ts"
import { flushBuffer } from "../transitions/journal.ts"
import * as check from "../util/check.ts"
import { checked, invalidOption } from "../util/refusal.ts"
import { warningOfUnknown } from "../util/unknownOptions.ts"

const inRunWith = <A, E>(options: Options, use: (branch: Branch) => Effect.Effect<A, E>): Effect.Effect<A, E> =>
  warningOfUnknown("Metadata", names.metadata, options, inRun("Metadata", use))

const ownerOf = ({ context, session }: Execution, options: Options): string => {
  const { target = "self" } = options
  check.oneOf("target", target, ["self", "parent", "root"])
  const id = target === "self" ? context.runId : session.run.reportsTo?.[target] ?? context[target]?.id
  if (id === undefined) throw invalidOption("target", `"self" or "root" in a run that has no parent`, target)
  return id
}

const stored = (execution: Execution, runId: string): Effect.Effect<MetadataValue> =>
  Effect.map(execution.reliably(execution.engine.record(recordKey("metadata", runId))), (record) => record?.value ?? {})

const isSilent = ({ session, enclosure }: Branch): boolean =>
  session.isOver || (session.state.isReplaying && !enclosure)

/** A run's metadata with this run's changes to it in. */
const latest = (execution: Execution, runId: string): Effect.Effect<MetadataValue> =>
  Effect.gen(function*() {
    const { session, engine } = execution
    // Inside a transaction, the committer may be waiting for this fiber's connection.
    const flushes = !engine.joins(yield* Effect.context<never>()) &&
      (session.buffer.hasProgress || session.state.isBusy)
    if (flushes && !session.state.isActive && !session.isReplayOnly) yield* session.untilHeld()
    const flushed = flushes ? session.commit(flushBuffer) : Effect.void
    return yield* unrecorded(execution, "a read of metadata", Effect.zipRight(flushed, stored(execution, runId)))
  })

/** The run's own copy does not show what its children have changed, so a refusal is checked against the storage. */
const applyToOwn = (execution: Execution, change: MetadataChange): Effect.Effect<ChangeError | undefined> =>
  Effect.gen(function*() {
    const { run } = execution.session
    if (run.metadataSize === undefined) execution.metadata ??= new MetadataDraft({})
    if (execution.metadata && !execution.metadata.apply(change)) return undefined
    execution.metadata = new MetadataDraft(yield* latest(execution, run.id))
    return execution.metadata.apply(change)
  })

export const changeMetadata = (make: () => MetadataChange, options: Options): Effect.Effect<void, ChangeError> =>
  inRunWith(options, (branch) =>
    Effect.gen(function*() {
      const { execution } = branch
      const { session } = execution
      const [owner, change] = yield* checked<[string, MetadataChange], ChangeError>(
        () => [ownerOf(execution, options), make()]
      )
      if (isSilent(branch)) return
      // Of another run's metadata, only the change itself can be checked here. The rest is checked when it is stored.
      const refusal = owner === session.run.id
        ? yield* applyToOwn(execution, change)
        : new MetadataDraft({}).apply(change)
      if (refusal) return yield* refusal
      session.buffer.change(owner, change)
    }))

export const readMetadata = (options: Options): Effect.Effect<MetadataValue, InvalidOption> =>
  inRunWith(
    options,
    ({ execution }) => Effect.flatMap(checked(() => ownerOf(execution, options)), (owner) => latest(execution, owner))
  )

export const addTags = (tags: ReadonlyArray<string>): Effect.Effect<void, InvalidOption> =>
  inRun("CurrentRun.addTags", ({ execution: { context, session } }) =>
    checked(() => {
      const all = check.tags([...context.tags, ...check.tags(tags)])
      if (all.length > context.tags.length) session.buffer.setTags(context.tags = all)
    }))
