/** What a run or a token owns outside its row: large values, tags and metadata. */
import type { MetadataValue } from "../state/metadata.ts"
import { blobRef, externalKeyOf, type Outcome, type Ref } from "../state/outcome.ts"
import { recordKey } from "../state/records.ts"
import type { Target } from "../state/run.ts"
import { hasTerms, keyTermsOf, tagTermsOf } from "../state/search.ts"
import { escape } from "../util/text.ts"
import type { Writable } from "./trackedRows.ts"
import type { RunDraft, Workspace } from "./workspace.ts"

/** A row is read and written whole at every step, so it holds only values up to this many characters. */
export const INLINE_LIMIT = 2048

/** Notes that deleting `owner` must delete this value from the store of large values, if it is there. */
export const own = (owner: Writable<Target>, ref: Ref): void => {
  const key = externalKeyOf(ref)
  if (key !== undefined && !owner.external?.includes(key)) owner.external = [...owner.external ?? [], key]
}

/** Makes a ref fit for the row of `owner`, by moving a long value into a blob. */
export const keep = (workspace: Workspace, owner: Writable<Target>, ref: Ref): Ref => {
  own(owner, ref)
  if (ref.length <= INLINE_LIMIT || ref[0] !== "=") return ref
  owner.blobs = (owner.blobs ?? 0) + 1
  const blob = { owner: owner.id, name: `value-${owner.blobs}`, text: ref.slice(1) }
  workspace.blobs.push(blob)
  return blobRef(blob)
}

export const keepOutcome = (workspace: Workspace, owner: Writable<Target>, outcome: Outcome): Outcome => {
  const value = keep(workspace, owner, outcome.value)
  // Advice on retrying is for the run that failed, and not for the runs that wait for it.
  return value === outcome.value && outcome.advice === undefined ? outcome : { ...outcome, value, advice: undefined }
}

/** Changes what the storage finds an id by. */
export const retag = (
  workspace: Workspace,
  id: string,
  before: ReadonlyArray<string>,
  after: ReadonlyArray<string>
): void => {
  const move = (tag: string, into: Workspace["addedTags"], outOf: Workspace["addedTags"]): void => {
    const opposite = outOf.length === 0 ? -1 : outOf.findIndex((other) => other.id === id && other.tag === tag)
    if (opposite >= 0) outOf.splice(opposite, 1)
    else into.push({ tag, id })
  }
  for (const tag of after) if (!before.includes(tag)) move(tag, workspace.addedTags, workspace.removedTags)
  for (const tag of before) if (!after.includes(tag)) move(tag, workspace.removedTags, workspace.addedTags)
}

export const setTags = (
  workspace: Workspace,
  owner: Writable<Target> & { isIndexed?: true | undefined },
  tags: ReadonlyArray<string> = []
): void => {
  const stored = (tags: ReadonlyArray<string> = []): Array<string> => [
    ...tags.map(escape),
    ...owner.isIndexed ? tagTermsOf(tags) : []
  ]
  retag(workspace, owner.id, stored(owner.tags), stored(tags))
  owner.tags = tags.length > 0 ? tags : undefined
}

/** The metadata record must have been read, unless the run has none. */
export const setMetadata = (workspace: Workspace, run: RunDraft, value: MetadataValue | undefined): void => {
  const key = recordKey("metadata", run.id)
  if (value) workspace.putRecord({ ...key, value })
  else if (run.metadataSize !== undefined) workspace.deleteRecord(key)
  run.metadataSize = value && JSON.stringify(value).length
}

/** Gives a run its search terms, once. From then on they follow its tags. */
export const addTerms = (workspace: Workspace, run: RunDraft): void => {
  if (!run.isIndexed) retag(workspace, run.id, [], [...keyTermsOf(run), ...tagTermsOf(run.tags)])
  run.isIndexed = true
}

export const setRunTags = (workspace: Workspace, run: RunDraft, tags: ReadonlyArray<string> | undefined): void => {
  setTags(workspace, run, tags)
  if (hasTerms(run)) addTerms(workspace, run)
}
