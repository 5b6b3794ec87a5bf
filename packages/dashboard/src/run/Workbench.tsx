import type { ReactNode } from "react"
import type { Run } from "../api/types.ts"
import { Choice } from "../ui/Field.tsx"
import { setParams, useRoute } from "../util/route.ts"

interface WorkbenchProps {
  readonly run: Run
  readonly tools: ReactNode
  /** What the panel at the side shows. */
  readonly details: ReactNode
  readonly children: ReactNode
}

const views = { timeline: "Timeline", logs: "Logs", streams: "Streams", messages: "Messages" }

type View = keyof typeof views

export const useView = (): View => {
  const { view = "" } = useRoute().params
  return Object.hasOwn(views, view) ? view as View : "timeline"
}

export const setView = (view: View): void => setParams({ view: view === "timeline" ? undefined : view }, "replace")

/** Most runs have no streams and no messages, and are not offered those views. */
const viewsOf = (run: Run, current: View): Record<View, string> => {
  const has = { timeline: true, logs: true, streams: run.streams?.length, messages: run.untakenMessages }
  return Object.fromEntries(Object.entries(views).filter(([view]) => view === current || has[view as View])) as Record<
    View,
    string
  >
}

/** The frame that the views of a run share: a list, and the details of its selected row. */
export const Workbench = ({ run, tools, details, children }: WorkbenchProps): ReactNode => (
  <div className="card workbench">
    <div className="list">
      <div className="toolbar">
        <Choice label="View" options={viewsOf(run, useView())} value={useView()} onChange={setView} />
        {tools}
      </div>
      {children}
    </div>
    <aside className="panel" aria-label="Details">{details}</aside>
  </div>
)
