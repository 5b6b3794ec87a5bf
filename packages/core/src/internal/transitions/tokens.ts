import { InvalidValue, type NotFound, TokenClosed, TokenTimedOut } from "../../Errors.ts"
import { engineFailure, type Outcome } from "../state/outcome.ts"
import type { JsonSchema } from "../state/records.ts"
import type { TokenState, TokenStatus } from "../state/token.ts"
import { notFound } from "../util/refusal.ts"
import { keepOutcome, setTags } from "./attachments.ts"
import { claimKey, type Idempotency, targetOf } from "./idempotency.ts"
import { type Needs, Transition } from "./transition.ts"
import { wakeWaiters } from "./waitpoints.ts"
import type { TokenDraft, Workspace } from "./workspace.ts"

export interface NewToken {
  readonly id: string
  readonly secret: string
  readonly createdAt: number
  readonly timeoutAt: number | undefined
  readonly tags: ReadonlyArray<string> | undefined
  readonly runId: string | undefined
  readonly idempotency: Idempotency | undefined
  readonly schema: JsonSchema | undefined
  readonly validates: true | undefined
  readonly turn: string | undefined
}

/** The token that the idempotency key names, which must have been read. */
export const tokenNamedBy = (workspace: Workspace, { idempotency }: NewToken): Needs => {
  const repeated = idempotency && targetOf(workspace, idempotency.key)
  return repeated === undefined ? {} : { tokens: [repeated] }
}

export const admitToken = (workspace: Workspace, { idempotency, tags, ...fields }: NewToken): TokenState => {
  const repeated = idempotency && targetOf(workspace, idempotency.key)
  const existing = repeated === undefined ? undefined : workspace.tokens.get(repeated)
  if (existing) return existing
  const token: TokenDraft = { ...fields, status: "WAITING", dueAt: fields.timeoutAt }
  workspace.tokens.set(token.id, token)
  setTags(workspace, token, tags)
  if (idempotency) claimKey(workspace, idempotency, token)
  return token
}

export const createToken = (spec: NewToken): Transition<TokenState> =>
  new Transition(
    { records: spec.idempotency && [spec.idempotency.key] },
    (workspace) => new Transition(tokenNamedBy(workspace, spec), () => admitToken(workspace, spec))
  )

const close = (workspace: Workspace, id: string, status: TokenStatus, outcome: Outcome): TokenDraft => {
  const token = workspace.tokens.edit(id)
  token.status = status
  token.outcome = keepOutcome(workspace, token, outcome)
  token.finishedAt = Math.min(workspace.now, token.dueAt ?? Infinity)
  token.dueAt = undefined
  wakeWaiters(workspace, token)
  return token
}

export const isOverdue = (token: TokenState, now: number): boolean => token.dueAt !== undefined && token.dueAt <= now

const timeOutIfDue = (workspace: Workspace, id: string): void => {
  const token = workspace.tokens.get(id)
  if (!token || !isOverdue(token, workspace.now)) return
  const message = `Token ${id} was not completed by ${new Date(token.dueAt!).toISOString()}. Give it a longer timeout.`
  close(workspace, id, "TIMED_OUT", engineFailure(new TokenTimedOut({ tokenId: id, message })))
}

export const timeOutToken = (id: string): Transition<void> =>
  new Transition({ tokens: [id] }, (workspace) => timeOutIfDue(workspace, id))

/**
 * The first outcome stands. A timeout counts from when it fell due, even if no executor was there to see it. `check` is
 * given the schema of a token that validates, and a refusal leaves the token open.
 */
export const closeToken = (
  id: string,
  outcome: Outcome,
  by: string | undefined,
  check: (schema: JsonSchema) => InvalidValue | undefined
): Transition<void | NotFound | TokenClosed | InvalidValue> =>
  new Transition({ tokens: [id] }, (workspace) => {
    timeOutIfDue(workspace, id)
    const token = workspace.tokens.get(id)
    if (!token) return notFound("token", id)
    const { status, closedBy } = token
    if (status === "WAITING") {
      const refusal = token.validates && check(token.schema!)
      if (refusal) return refusal
      close(workspace, id, outcome.type === "success" ? "COMPLETED" : "FAILED", outcome).closedBy = by
      return undefined
    }
    if (by !== undefined && by === closedBy) return undefined
    return new TokenClosed({ tokenId: id, status, message: `Token ${id} is already ${status}, and that stands.` })
  })
