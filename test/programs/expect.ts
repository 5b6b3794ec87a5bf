/** What a program gives when nothing disturbs it, worked out with no engine from the side that each choice took. */
import { joined } from "./interpret.ts"
import { identity, inRedo, inTry, inTurn, type Place, start } from "./place.ts"
import type { Operation } from "./trial.ts"

export const expectedOutput = (program: Operation, sides: ReadonlyMap<string, string>): string => {
  const output = (operation: Operation | undefined, place: Place): string => {
    if (!operation) return ""
    const of = (...parts: ReadonlyArray<Operation | undefined>) => joined(parts.map((part) => output(part, place)))
    const side = sides.get(identity(operation, place))
    switch (operation.type) {
      case "step":
      case "token":
      case "child":
      case "signal":
      case "write":
      case "timer":
      case "sleep":
        return identity(operation, place)
      case "sequence":
      case "all":
      case "fork":
        return of(...operation.of)
      case "loop":
      case "iterate":
        return joined(Array.from({ length: operation.times }, (_, turn) => output(operation.body, inTurn(place, turn))))
      case "race":
      case "raceFirst":
        return side === "left" ? of(operation.left, operation.ifLeft) : of(operation.right, operation.ifRight)
      case "timeout":
        return side === "late" ? of(operation.ifLate) : of(operation.body, operation.ifInTime)
      case "retry": {
        let number = 1
        while (sides.get(identity(operation, inTry(place, number))) === "failed") number++
        return output(operation.body, inTry(place, number))
      }
      case "catch":
        return of(side === "caught" ? operation.handler : operation.body)
      case "tapError":
      case "ensuring":
        return of(operation.body)
      case "scope":
        return output(operation.body, inRedo(place, operation, Number(side ?? 0)))
      // These give nothing, so that the output does not depend on which code the run ended on.
      case "add":
      case "remove":
      case "patch":
        return ""
      case "rescope":
        return of(operation.edited)
      case "reorder":
        return of(operation.edited, operation.body)
    }
  }
  return output(program, start())
}
