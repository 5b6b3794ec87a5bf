import { Effect } from "effect"
import type { Hooks } from "perdure"

type Name = keyof Hooks.Hooks

/** Every hook, each of which notes that it fired and what it was given. */
export const watchHooks = () => {
  const fired: Array<Name> = []
  const given: Array<unknown> = []
  const hook = (name: Name) => (input: unknown) => Effect.sync(() => void (fired.push(name), given.push(input)))
  const names = [
    "onStart",
    "onSuccess",
    "onFailure",
    "onComplete",
    "onWait",
    "onResume",
    "onCancel",
    "catchError"
  ] as const
  return {
    fired,
    hooks: Object.fromEntries(names.map((name) => [name, hook(name)])) as Record<Name, ReturnType<typeof hook>>,
    inputs: (name: Name): Array<any> => given.filter((_, index) => fired[index] === name)
  }
}
