import type { ReactNode } from "react"
import { Choice } from "../ui/Field.tsx"
import { setParams, useRoute } from "../util/route.ts"

interface WorkbenchProps {
  readonly tools: ReactNode
  /** What the panel at the side shows. */
  readonly details: ReactNode
  readonly children: ReactNode
}

export const useView = (): "timeline" | "logs" => useRoute().params.view === "logs" ? "logs" : "timeline"

export const setView = (view: "timeline" | "logs"): void =>
  setParams({ view: view === "logs" ? view : undefined }, "replace")

/** The frame that the timeline and the logs share: a list, and the details of its selected row. */
export const Workbench = ({ tools, details, children }: WorkbenchProps): ReactNode => (
  <div className="card workbench">
    <div className="list">
      <div className="toolbar">
        <Choice label="View" options={{ timeline: "Timeline", logs: "Logs" }} value={useView()} onChange={setView} />
        {tools}
      </div>
      {children}
    </div>
    <aside className="panel" aria-label="Details">{details}</aside>
  </div>
)
