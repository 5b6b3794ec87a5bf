import type { Ledger, Line } from "../../test/support/ledger.ts"

/** One execution of a step. `execution` is never the same twice, and it is what the step returns. */
interface AboutStep {
  readonly run: string
  readonly step: string
  readonly execution: string
}

/** What the workers and the driver write in the ledger. */
export type Fact =
  /** A run's code was entered. `job` says what the run is for, and no two runs should have the same. */
  | { readonly type: "enter"; readonly run: string; readonly job: string }
  /** `askedAt` is when the run asked for the step, which is before the executor looked at its lease. */
  | AboutStep & { readonly type: "start"; readonly askedAt: number; readonly slot: string }
  | AboutStep & { readonly type: "end" }
  /** A run got the result of this execution, so it has been recorded. */
  | AboutStep & { readonly type: "seen" }
  | { readonly type: "undo"; readonly run: string; readonly step: string; readonly execution: string }
  /** A run asks the driver to complete its token, or to cancel it. */
  | { readonly type: "approve"; readonly token: string; readonly order: number }
  | { readonly type: "cancel"; readonly run: string }
  /** The driver writes `freeze` before its signal, and `thaw` before the one that ends it. */
  | { readonly type: "kill" | "freeze" | "thaw"; readonly worker: number }
  | { readonly type: "restart"; readonly mode: string }

export type ChaosLedger = Ledger<Fact>

/** A line, with its place in the ledger. */
export type Numbered<Type extends Fact["type"] = Fact["type"]> = Line<Fact> & { type: Type; index: number }
