/** Each way in which a replay can be unsure whose a record is: what it says, and how an operator can settle it. */
import type { Identity } from "../../state/entry.ts"
import { show } from "../../util/refusal.ts"
import type { OperationState } from "../journal.ts"

/** Says that the operation at a position has this record, or with none that it is new. Or sets a record aside. */
export type Ruling = readonly [operation: Identity, record: OperationState | undefined] | OperationState

export interface Doubt {
  /** Doubts with one id are warned of once. */
  readonly id: string
  readonly message: string
  /** Whether the journal shows that the match is wrong, or fits two ways. If not, there is a guess to go on with. */
  readonly stops: boolean
  readonly rulings: Readonly<Record<"new" | "own", ReadonlyArray<Ruling>>>
}

const subjects: Record<Identity["kind"], (identity: Identity) => string> = {
  step: ({ name }) => `step ${show(name)}`,
  backoff: ({ name }) => `backoff of step ${show(name)}`,
  trigger: ({ name }) => `trigger of ${show(name)}`,
  child: ({ name }) => `child ${show(name)}`,
  batch: ({ name }) => `batch of ${show(name)}`,
  children: ({ name }) => `batch of ${show(name)}`,
  token: () => "token",
  run: ({ name }) => `wait for run ${name}`,
  signal: ({ name }) => `wait for token ${name}`,
  send: ({ name }) => `send of signal ${show(name)}`,
  receive: ({ name }) => `wait for signal ${show(name)}`,
  timer: () => "timer",
  sleep: ({ print }) => `timeout or sleep of ${parseInt(print)} ms`
}

export const describe = (identity: Identity): string =>
  `the ${subjects[identity.kind](identity)}${identity.scope ? ` in scope ${identity.scope.map(show).join(" > ")}` : ""}`

const capital = (text: string): string => text[0]!.toUpperCase() + text.slice(1)

const NAME_IT = "Give each its own name or `Step.scope`, or keep the old code for old runs with `Step.patched`."

const doubt = (
  kind: string,
  operation: Identity,
  record: OperationState,
  message: (subject: string, key: string) => string,
  { stops = false, ...rulings }: Partial<Doubt["rulings"]> & { readonly stops?: boolean } = {}
): Doubt => ({
  id: `${kind} ${describe(operation)}`,
  message: capital(message(describe(operation), show(record.key))),
  stops,
  rulings: { new: [[operation, undefined]], own: [[operation, record]], ...rulings }
})

export const lookAlikes = (operation: Identity, record: OperationState): Doubt =>
  doubt(
    "alike",
    operation,
    record,
    (subject, key) =>
      `${subject} is one of several that look alike, and the journal has a different number of them, so the record ` +
      `${key} fits more than one. ${NAME_IT}`,
    { stops: true }
  )

export const elsewhere = (operation: Identity, record: OperationState): Doubt =>
  doubt(
    "elsewhere",
    operation,
    record,
    (subject, key) =>
      `${subject} looks like the record ${key}, which was made after other operations, and may be another's. ${NAME_IT}`
  )

export const otherArguments = (operation: Identity, record: OperationState): Doubt =>
  doubt(
    "arguments",
    operation,
    record,
    (subject, key) =>
      `${subject} stands where the record ${key} was made, with other arguments. If it is another operation, put ` +
      "each in its own `Step.scope`. If it is the same, compute its arguments in a step."
  )

export const afterFailure = (operation: Identity, record: OperationState): Doubt =>
  doubt(
    "detour",
    operation,
    record,
    (subject, key) =>
      `${subject} looks like the record ${key}, which was made after a failure that has not happened this time. ` +
      "Give what is on the error path another name or a `Step.scope`, give each item of a loop a scope, or put what a " +
      "finalizer releases in a scope with `redo`."
  )

export const rescoped = (operation: Identity, record: OperationState): Doubt =>
  doubt(
    "scope",
    operation,
    record,
    (subject, key) =>
      `${subject} stands where the record ${key} of ${describe(record.recordedAs!)} was made, and would do the same ` +
      "again. Keep the old scopes for old runs with `Step.patched`.",
    { stops: true }
  )

export const repeated = (operation: Identity, record: OperationState): Doubt =>
  doubt(
    "repeat",
    operation,
    record,
    (subject, key) =>
      `${subject} is used once more than the journal has it, and the record ${key} may be of either use. ${NAME_IT}`,
    { own: [[record.identity!, undefined], [operation, record]] }
  )

export const takenAway = (operation: Identity, record: OperationState): Doubt =>
  doubt(
    "taken",
    operation,
    record,
    (subject, key) => `${subject} fits the record ${key}, which an operation before it has been given. ${NAME_IT}`,
    {
      stops: true,
      new: [[record.identity!, record], [operation, undefined]],
      own: [[record.identity!, undefined], [operation, record]]
    }
  )

export const otherToken = (step: Identity, record: OperationState, held: Identity, recorded: OperationState): Doubt =>
  doubt(
    "token",
    step,
    record,
    (subject, key) =>
      `${subject} was recorded as ${key} after the token ${show(recorded.key)}, and now comes after ` +
      `${show(held.key)}, which may hold the answer to another question. Put each token and its steps in a ` +
      "`Step.scope`, or keep the old code for old runs with `Step.patched`.",
    { stops: true, new: [[held, undefined], [step, undefined]], own: [[held, recorded], [step, record]] }
  )

export const handedOutAnew = (wait: Identity, token: Identity, step: OperationState): Doubt =>
  doubt(
    "handed",
    wait,
    step,
    (subject, key) =>
      `${subject} may get the answer to another question: the record ${key} came after that token was made, and ` +
      "another step does now. Put each token and its steps in a `Step.scope`.",
    { new: [[token, undefined], step], own: [step] }
  )

export const leftOver = (record: OperationState): Doubt =>
  doubt(
    "left",
    record.recordedAs!,
    record,
    (subject, key) =>
      `${subject} is used less often than the journal has it. Nothing came to the record ${key}, so another use may ` +
      `have been given the wrong one. ${NAME_IT}`,
    { new: [record], own: [record] }
  )

export const winnerGone = (loser: OperationState): Doubt => {
  const winner = loser.cutBy!
  const identity = loser.identity ?? loser.recordedAs
  return {
    id: `cut ${winner.key}`,
    message: `The run gave up ${identity ? describe(identity) : show(loser.key)} because of the record ` +
      `${show(winner.key)}, and has not come to that record again. Going on would change how a race or a timeout ` +
      "ended. Keep the old code for old runs with `Step.patched`.",
    stops: winner.recordedAs?.kind === "sleep",
    rulings: { new: [winner], own: [winner] }
  }
}

export const newlyLate = (timeout: Identity, record: OperationState): Doubt =>
  doubt(
    "late",
    timeout,
    record,
    (subject, key) =>
      `${subject} has cut off a new operation, where the run had once gone straight on to the record ${key}. Going on ` +
      "would change how a race or a timeout ended. Keep the old code for old runs with `Step.patched`.",
    { new: [record], own: [record] }
  )

/** Of a step under `Effect.retry` that may be the one that failed, or an earlier one of its name. */
export const newKey = (step: Identity): string =>
  `${capital(describe(step))} gets a new \`Step.key\` under \`Effect.retry\`, since an earlier step of that name may ` +
  "be part of the same try. To keep the key, give each its own name or `Step.scope`, or use the step's `retry`."

/** Of a payload or a result that the run once took, and its schema now refuses. */
export const misfit = (refusal: string): string =>
  `${
    refusal.replace(/\.?$/, ".")
  } The run has gone by that value before. Deploy a schema that reads it, or cancel the run.`
