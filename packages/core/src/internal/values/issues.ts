/** Reads the issues out of what each schema library throws. */
import type { StandardSchemaV1 } from "@standard-schema/spec"
import * as Iterable from "effect/Iterable"
import type { Issue } from "../../Errors.ts"
import { messageOf } from "../util/refusal.ts"
import { issue } from "./schema.ts"

const MAX_ISSUES = 10

/** A failure of runtypes, which holds one for each key that failed. */
interface FailureTree {
  readonly message: string
  readonly code?: string
  readonly details?: Readonly<Record<string, FailureTree>>
}

interface Thrown {
  /** Zod, Valibot and others that follow Standard Schema. */
  readonly issues?: unknown
  /** Superstruct. */
  readonly failures?: unknown
  /** runtypes. */
  readonly failure?: FailureTree
}

/** TypeBox gives a JSON Pointer. */
export interface PointerIssue {
  readonly path: string
  readonly message: string
}

const first = <A>(all: Iterable<A>): Array<A> => Array.from(Iterable.take(all, MAX_ISSUES))

/** A path that went through text has lost the difference between an index and a key, which the input still has. */
const pathIn = (input: unknown, keys: ReadonlyArray<string>): Array<string | number> => {
  let value = input
  return keys.map((key) => {
    const part = Array.isArray(value) && /^\d+$/.test(key) ? Number(key) : key
    value = (value as Record<string, unknown> | null | undefined)?.[key]
    return part
  })
}

export const fromStandard = (issues: Iterable<StandardSchemaV1.Issue>, input: unknown): Array<Issue> =>
  first(issues).map(({ path, message }) => {
    const keys = Array.from(path ?? [], (part) => String(typeof part === "object" ? part.key : part))
    return issue(pathIn(input, keys), String(message))
  })

export const fromPointers = (issues: Iterable<PointerIssue>, input: unknown): Array<Issue> =>
  first(issues).map(({ path, message }) => {
    const keys = path.split("/").slice(1).map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"))
    return issue(pathIn(input, keys), message)
  })

/** The details of any other code are the members of a union, and not places in the value. */
function* leavesOf(failure: FailureTree, path: ReadonlyArray<string>): Generator<StandardSchemaV1.Issue> {
  if (failure.code !== "CONTENT_INCORRECT" || !failure.details) return yield { path, message: failure.message }
  for (const [key, inner] of Object.entries(failure.details)) yield* leavesOf(inner, [...path, key])
}

const isIssueList = (list: unknown): list is Array<StandardSchemaV1.Issue> =>
  Array.isArray(list) && list.length > 0 && list.every((one) => typeof one?.message === "string")

export const fromThrown = (error: unknown, input: unknown): Array<Issue> => {
  const { issues, failures, failure } = Object(error) as Thrown
  if (typeof failure?.message === "string") return fromStandard(leavesOf(failure, []), input)
  const list: unknown = typeof failures === "function" ? failures.call(error) : issues
  return isIssueList(list) ? fromStandard(list, input) : [issue([], messageOf(error))]
}
