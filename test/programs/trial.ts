/** A trial is a program and all that happens to it, as plain data. Times are in milliseconds. */

export interface Trial {
  readonly program: Operation
  readonly restarts: ReadonlyArray<Restart>
  readonly replay: "strict" | "warn"
  readonly lease: number
  /** By default a parked run stays in memory for a while. */
  readonly parking?: "cold" | "at every wait" | undefined
}

/** Each restart ends one executor and starts the next. */
export interface Restart {
  /** It comes at this moment of the executor's life. A moment is the start of a step, or either side of a commit. */
  readonly moment: number
  readonly delay?: number | undefined
  readonly isClean?: true | undefined
  readonly downtime?: number | undefined
  /** The next executor has the edited program. */
  readonly deploys?: true | undefined
}

/** Work outside any step that changes no result, such as a cache miss. */
export interface Detour {
  /** How long its promise takes in each execution, in turn. With `null` there is none. */
  readonly millis: ReadonlyArray<number | null>
  readonly within?: "fork" | "timeout" | undefined
}

export interface Named {
  readonly name: string
  /** The name ends with the turn of each loop around it. */
  readonly isIndexed?: true | undefined
}

interface Fallible {
  /** How many times it fails before it succeeds. */
  readonly failures?: number | undefined
}

export interface StepOperation extends Named, Fallible {
  readonly type: "step"
  readonly millis?: number | undefined
  /** Its own `retry` takes the failures, or they are hangs that an `Effect.timeout` ends. */
  readonly failing?: "retries" | "hangs" | undefined
  /** Each try writes a chunk as it begins. */
  readonly writes?: true | undefined
}

/** Has a message of the signal with this name sent to the run, and waits for one. */
export interface SignalOperation extends Named {
  readonly type: "signal"
  /** The outside world sends it after this long. Without that, the run sends it to itself. */
  readonly millis?: number | undefined
}

/** Makes a token, hands it out in a step of this name, and waits for it. Only a `redo` can get past its failure. */
export interface TokenOperation extends Named, Fallible {
  readonly type: "token"
  readonly millis?: number | undefined
}

export interface ChildOperation extends Fallible {
  readonly type: "child"
  readonly millis?: number | undefined
  /** Its payload is that of every other such child, and it never fails. */
  readonly isAnonymous?: true | undefined
  /** It is triggered and then waited for, and it never fails. */
  readonly byHandle?: true | undefined
}

export type Leaf =
  | StepOperation
  | TokenOperation
  | ChildOperation
  | SignalOperation
  | { readonly type: "write" }
  | { readonly type: "timer" | "sleep"; readonly length: number }

export type Flow =
  | { readonly type: "sequence" | "all" | "fork"; readonly of: ReadonlyArray<Operation> }
  | {
    readonly type: "loop"
    readonly times: number
    readonly body: Operation
    /** `validate` goes on after a turn that fails, and fails at the end. */
    readonly style?: "parallel" | "validate" | undefined
  }
  | {
    readonly type: "race" | "raceFirst"
    readonly left: Operation
    readonly right: Operation
    readonly ifLeft?: Operation | undefined
    readonly ifRight?: Operation | undefined
  }
  | {
    readonly type: "timeout"
    readonly length: number
    /** Its length after the deploy. */
    readonly newLength?: number | undefined
    readonly body: Operation
    readonly ifInTime?: Operation | undefined
    readonly ifLate?: Operation | undefined
  }
  | { readonly type: "retry"; readonly times: number; readonly body: Operation; readonly spacing?: number | undefined }
  | {
    readonly type: "catch" | "tapError" | "ensuring"
    readonly body: Operation
    readonly handler?: Operation | undefined
  }
  | Named & { readonly type: "iterate"; readonly times: number; readonly body: Operation }
  | Named & { readonly type: "scope"; readonly body: Operation; readonly redo?: true | undefined }

/** A place where the code differs after the deploy. */
export type Edit =
  | { readonly type: "add" | "remove"; readonly edited: Operation }
  | { readonly type: "patch"; readonly edited: Operation }
  | { readonly type: "rescope"; readonly edited: Operation; readonly scopes: readonly [string | null, string | null] }
  | {
    readonly type: "reorder"
    readonly edited: Operation
    readonly body: Operation
    readonly inParallel?: true | undefined
  }

/** `id` is the true identity of an operation in the program's text. The engine is never told it. */
export type Operation = (Leaf | Flow | Edit) & { readonly id: number; readonly detour?: Detour | undefined }

export type Of<Type extends Operation["type"]> = Operation & { readonly type: Type }

/** The operations directly inside this one. */
export const partsOf = (operation: Operation): Array<Operation> =>
  Object.values(operation).flat().filter((part): part is Operation => typeof part === "object" && "id" in Object(part))

export const everyPartOf = (operation: Operation): Array<Operation> => [
  operation,
  ...partsOf(operation).flatMap(everyPartOf)
]

export const EDITS = ["add", "remove", "reorder", "rescope", "patch", "retime"] as const

export const editOf = (operation: Operation): typeof EDITS[number] | undefined =>
  operation.type === "timeout" && operation.newLength !== undefined
    ? "retime"
    : EDITS.find((edit) => edit === operation.type)

/** Whether the program has a way past each of its failures. A token that failed stays failed, except in a `redo`. */
export const canComplete = (operation: Operation): boolean =>
  (operation.type === "scope" && operation.redo) ||
  (!(operation.type === "token" && operation.failures) && partsOf(operation).every(canComplete))
