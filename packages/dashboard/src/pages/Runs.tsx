import { type ReactNode, useState } from "react"
import { get } from "../api/request.ts"
import type { Page as PageOf, Run } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { Failures } from "../repair/Failures.tsx"
import { type Repair, RepairDialog } from "../repair/RepairDialog.tsx"
import { type Selection, SelectionBar, selectionColumn } from "../repair/Selection.tsx"
import { Choice } from "../ui/Field.tsx"
import { Pager } from "../ui/Filters.tsx"
import { Empty, Loaded, Page } from "../ui/Page.tsx"
import { Table } from "../ui/Table.tsx"
import { formatCount, plural } from "../util/format.ts"
import { hrefOf, type Params, runsHref, setParams, useRoute } from "../util/route.ts"
import { runColumns, runHref } from "./runColumns.tsx"
import { filterOf, RunFilters } from "./RunFilters.tsx"

/** A count reads every run that it counts. */
const MAX_COUNTED = 10_000

export const NoRuns = (): ReactNode => (
  <Empty icon="runs" title="No runs yet">
    <p>A run appears here as soon as it is triggered: from your code, from the command line or from this dashboard.</p>
    <a className="button primary" href={hrefOf("tasks")}>Trigger a task</a>
  </Empty>
)

const NoMatch = (): ReactNode => (
  <Empty icon="search" title="No runs match">
    <p>
      This page will show any that come. A search finds a whole idempotency or singleton key, or the start of a tag.
    </p>
    <a className="button" href={runsHref({})}>Clear the filters</a>
  </Empty>
)

interface ListProps {
  readonly params: Params
  readonly isLive: boolean
  readonly onRepair: (repair: Repair) => void
}

const NONE: Selection = new Set()

const RunList = ({ params, isLive, onRepair }: ListProps): ReactNode => {
  const [selection, select] = useState<Selection>(NONE)
  // Rows must not move under the pointer of somebody who is choosing among them.
  const isMoving = isLive && selection !== "all" && selection.size === 0
  const { cursor, limit = "50" } = params
  const query = useQuery(runsHref(params), () => get<PageOf<Run>>("runs", { ...filterOf(params), cursor, limit }), {
    every: isMoving ? 1000 : undefined
  })
  const isWhole = cursor === undefined && query.data?.nextCursor === undefined
  const counted = useQuery(
    `count ${isWhole}`,
    async () =>
      isWhole
        ? undefined
        : (await get<{ count: number }>("runs/count", { ...filterOf(params), upTo: `${MAX_COUNTED + 1}` })).count,
    { every: isMoving ? 5000 : undefined }
  )
  const count = isWhole ? query.data?.items.length : counted.data
  const total = count === undefined
    ? undefined
    : count > MAX_COUNTED
    ? `${formatCount(MAX_COUNTED)}+ runs`
    : plural(count, "run")
  return (
    <Loaded query={query}>
      {({ items, nextCursor }) => (
        <>
          {items.length > 0
            ? (
              <>
                <SelectionBar
                  {...{ selection, total }}
                  onSelect={select}
                  onAction={(action) => onRepair({
                    action,
                    filter: selection === "all" ? filterOf(params) : {},
                    ids: selection === "all" ? undefined : [...selection],
                    onStart: () => select(NONE)
                  })}
                />
                <Table
                  label="Runs"
                  items={items}
                  columns={[
                    selectionColumn(items, selection, select),
                    ...Object.values(runColumns).filter((column) =>
                      column !== runColumns.error || items.some((run) => run.errorSummary)
                    )
                  ]}
                  keyOf={runHref}
                  hrefOf={runHref}
                />
              </>
            )
            : Object.keys(params).length > 0
            ? <NoMatch />
            : <NoRuns />}
          <Pager nextCursor={nextCursor} />
        </>
      )}
    </Loaded>
  )
}

/** An outage that has been repaired is no longer news, so the groups start without those runs. */
const show = (view: "list" | "failures"): void =>
  setParams(view === "failures" ? { view, isRepaired: "false", cursor: undefined } : { view: undefined })

export const RunsPage = (): ReactNode => {
  const { params } = useRoute()
  const [isLive, setLive] = useState(true)
  const [repair, setRepair] = useState<Repair>()
  const view = params.view === "failures" ? "failures" : "list"
  const View = view === "failures" ? Failures : RunList
  const actions = (
    <>
      <Choice label="View" options={{ list: "List", failures: "Failures" }} value={view} onChange={show} />
      <button
        className="button live"
        data-tone={isLive ? "good" : "quiet"}
        aria-pressed={isLive}
        onClick={() => setLive(!isLive)}
      >
        Live
      </button>
    </>
  )
  return (
    <Page title="Runs" actions={actions}>
      <RunFilters params={params} />
      {/* A selection lasts from page to page, and ends with its filter. */}
      <View key={runsHref({ ...params, cursor: undefined })} params={params} isLive={isLive} onRepair={setRepair} />
      {repair && <RepairDialog {...repair} onClose={() => setRepair(undefined)} />}
    </Page>
  )
}
