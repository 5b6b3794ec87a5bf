/** Shows a trial as the code that a user would have written, in short. `#7` is an operation's true identity. */
import { DETOUR_TIMEOUT } from "./interpret.ts"
import { HANG } from "./leaves.ts"
import type { Detour, Named, Of, Operation, Restart, Trial } from "./trial.ts"

const indent = (text: string): string => text.replace(/^/gm, "  ")

const block = (text: string): string => `{\n${indent(text)}\n}`

const remarked = (code: string, ...remarks: ReadonlyArray<string | false | 0 | undefined>): string =>
  `${code} // ${remarks.filter(Boolean).join(", ")}`

const nameOf = ({ name, isIndexed }: Operation & Named, isInLoop: boolean): string =>
  isIndexed && isInLoop ? `"${name}" + turn` : `"${name}"`

const detourOf = ({ millis, within }: Detour): string =>
  remarked(
    {
      fork: "join(fork(promise))",
      timeout: `timeoutOption(promise, ${DETOUR_TIMEOUT})`,
      none: "promise"
    }[within ?? "none"],
    `in each execution in turn: ${millis.map((length) => length === null ? "absent" : `${length} ms`).join(", ")}`
  )

const codeOf = (operation: Operation, isInLoop: boolean): string => {
  const code = (part: Operation) => print(part, isInLoop)
  const inner = (part: Operation) => block(code(part))
  const clause = (word: string, part: Operation | undefined) => part ? ` ${word} ${inner(part)}` : ""
  const id = `#${operation.id}`
  const { millis, failures } = operation as Of<"step">
  const traits = [
    id,
    millis && `takes ${millis} ms`,
    failures && `fails ${failures === 1 ? "once" : `${failures} times`}`,
    "writes" in operation && operation.writes && "writes"
  ]
  switch (operation.type) {
    case "step": {
      const { failing } = operation
      const step = `Step.run(${nameOf(operation, isInLoop)}${failing === "retries" ? ", { retry }" : ""})`
      return failing === "hangs"
        ? remarked(`timeout(${step}, ${HANG})`, ...traits, "by hanging")
        : remarked(step, ...traits)
    }
    case "token":
      return remarked(`Token.create(); Step.run(${nameOf(operation, isInLoop)}); Wait.forToken()`, ...traits)
    case "child": {
      const payload = operation.isAnonymous ? `"any"` : `"${id}"${isInLoop ? " + turn" : ""}`
      const call = operation.byHandle ? `Runs.result(Child.trigger(${payload}))` : `Child.triggerAndWait(${payload})`
      return operation.isAnonymous ? remarked(call, id) : remarked(call, ...traits)
    }
    case "signal": {
      const name = nameOf(operation, isInLoop)
      return remarked(`${millis ? "" : `send(${name}); `}Wait.forSignal(${name})`, ...traits)
    }
    case "write":
      return remarked("Output.write()", id)
    case "iterate":
      return `Step.iterate(${nameOf(operation, isInLoop)}) ${id} (${operation.times} turns) ${
        block(print(operation.body, true))
      }`
    case "timer":
    case "sleep":
      return remarked(`${operation.type === "timer" ? "Wait.for" : "sleep"}(${operation.length})`, id)
    case "sequence":
      return operation.of.map(code).join("\n")
    case "all":
      return `all ${operation.of.map(inner).join(" and ")}`
    case "fork":
      return [...operation.of.slice(1).map((part) => `fork ${inner(part)}`), code(operation.of[0]!), "join"].join("\n")
    case "loop": {
      const name =
        { parallel: "forEach in parallel", validate: "validateAll", none: "forEach" }[operation.style ?? "none"]
      return `${name} (${operation.times} turns) ${block(print(operation.body, true))}`
    }
    case "race":
    case "raceFirst":
      return `${operation.type} ${id} ${inner(operation.left)} against ${inner(operation.right)}` +
        clause("if left", operation.ifLeft) + clause("if right", operation.ifRight)
    case "timeout": {
      const { length, newLength, body, ifInTime, ifLate } = operation
      return `timeoutOption ${id} (${newLength ? `deployed ? ${newLength} : ` : ""}${length}) ${inner(body)}` +
        clause("if in time", ifInTime) + clause("if late", ifLate)
    }
    case "retry": {
      const { times, spacing, body } = operation
      return `retry ${id} (times: ${times}${spacing ? `, spaced: ${spacing}` : ""}) ${inner(body)}`
    }
    case "catch":
    case "tapError":
    case "ensuring":
      return `try ${id} ${inner(operation.body)}${clause(operation.type, operation.handler) || ` ${operation.type} {}`}`
    case "scope":
      return `Step.scope(${nameOf(operation, isInLoop)}${operation.redo ? ", { redo: true }" : ""}) ${
        inner(operation.body)
      }`
    case "add":
    case "remove":
      return `if (${operation.type === "add" ? "" : "!"}deployed) ${inner(operation.edited)}`
    case "patch":
      return `if (deployed && Step.patched(${id})) ${inner(operation.edited)}`
    case "rescope": {
      const [before, after] = operation.scopes.map((name) => name === null ? "no scope" : `"${name}"`)
      return `Step.scope(deployed ? ${after} : ${before}) ${inner(operation.edited)}`
    }
    case "reorder":
      return `${operation.inParallel ? "all" : "in turn"}, reversed if deployed, ${inner(operation.edited)} and ` +
        inner(operation.body)
  }
}

const print = (operation: Operation, isInLoop: boolean): string =>
  (operation.detour ? `${detourOf(operation.detour)}\n` : "") + codeOf(operation, isInLoop)

const restartOf = ({ moment, delay, isClean, downtime, deploys }: Restart, index: number): string =>
  `Executor ${index} ${isClean ? "shuts down" : "is killed"} ${
    delay ? `${delay} ms after` : "at"
  } its moment ${moment}. ` +
  `The next starts ${downtime ? `${downtime} ms later` : "at once"}${deploys ? ", deployed" : ""}.`

export const printTrial = ({ program, restarts, replay, lease, parking }: Trial): string =>
  [
    indent(print(program, false)),
    "",
    `replay: "${replay}", lease: ${lease}` +
    { cold: ", warmFor: 0", "at every wait": ", replayAtEveryWait: true", warm: "" }[parking ?? "warm"],
    ...restarts.map(restartOf)
  ].join("\n")
