import { type ReactNode, useState } from "react"
import { get } from "../api/request.ts"
import type { Page as PageOf, Run, Task } from "../api/types.ts"
import { useList, useQuery } from "../api/useQuery.ts"
import { Pager, Search, SelectFilter, setFilter } from "../ui/Filters.tsx"
import { Icon } from "../ui/Icon.tsx"
import { Empty, Loaded, Page } from "../ui/Page.tsx"
import { Status } from "../ui/Status.tsx"
import { type Column, Table } from "../ui/Table.tsx"
import { Elapsed, IdLink, Tags, Time } from "../ui/Text.tsx"
import { DAY, formatStatus, HOUR } from "../util/format.ts"
import { hrefOf, navigate, type Params, runsHref, useRoute } from "../util/route.ts"
import { DUE, FAILURES, UNFINISHED } from "../util/statuses.ts"

export const runHref = ({ id }: { readonly id: string }): string => hrefOf("runs", id)

export const runColumns = {
  task: {
    title: "Task",
    cell: (run) => (
      <>
        {run.parentId && <span className="faint" title="A child of another run">↳{" "}</span>}
        <a className="name" href={runHref(run)}>{run.taskId}</a>
        <small className="instead">
          {run.tags.length > 0 && <span>{run.tags.join(", ")}</span>}
          <span className="mono id">{run.id}</span>
        </small>
      </>
    )
  },
  status: { title: "Status", cell: (run) => <Status status={run.status} /> },
  id: { title: "Run", kind: "minor", cell: (run) => <IdLink section="runs" id={run.id} /> },
  tags: { title: "Tags", kind: "minor fill", cell: (run) => <Tags section="runs" tags={run.tags} /> },
  attempts: { title: "Attempts", kind: "minor number muted", cell: (run) => run.attempts.length },
  duration: {
    title: "Duration",
    kind: "minor number muted",
    cell: (run) => <Elapsed from={run.startedAt} to={run.finishedAt} />
  },
  created: { title: "Created", kind: "number muted", cell: (run) => <Time at={run.createdAt} /> }
} satisfies Record<string, Column<Run>>

const statuses = [
  ["", "Any status"],
  [UNFINISHED.join(), "Unfinished"],
  [DUE.join(), "Due to start"],
  [FAILURES.join(), "Any failure"],
  ...[...UNFINISHED, "COMPLETED", "CANCELED", ...FAILURES].map((status) => [status, formatStatus(status)] as const)
] as const

const ages: Readonly<Record<string, number>> = { "1h": HOUR, "24h": DAY, "7d": 7 * DAY, "30d": 30 * DAY }

const periods = [["", "Any time"], ...Object.keys(ages).map((age) => [age, `Last ${age}`] as const)] as const

/** Filters that links set, and that have no control of their own. */
const linked = ["queue", "batch", "parent", "version", "from", "to"]

const readPage = ({ period = "", ...filter }: Params): Promise<PageOf<Run>> =>
  get("runs", {
    ...ages[period] && { from: new Date(Date.now() - ages[period]).toISOString() },
    limit: "50",
    ...filter
  })

const Filters = ({ params }: { params: Params }): ReactNode => {
  const tasks = useList<Task>("tasks", 30_000).data ?? []
  return (
    <div className="toolbar">
      <Search
        label="Tag or run id"
        value={params.tag ?? ""}
        onSubmit={(text) => /^run_\w{24}$/.test(text) ? navigate(runHref({ id: text })) : setFilter("tag", text)}
      />
      <SelectFilter name="status" label="Status" options={statuses} />
      <SelectFilter
        name="task"
        label="Task"
        options={[["", "Any task"], ...tasks.map(({ id }) => [id, id] as const)]}
      />
      <SelectFilter name="period" label="Created" options={periods} />
      {linked.filter((name) => params[name]).map((name) => (
        <button key={name} className="button" title="Remove this filter" onClick={() => setFilter(name, undefined)}>
          <span className="muted">{name}</span> {params[name]}
          <Icon name="close" />
        </button>
      ))}
    </div>
  )
}

export const NoRuns = (): ReactNode => (
  <Empty icon="runs" title="No runs yet">
    <p>A run appears here as soon as it is triggered: from your code, from the command line or from this dashboard.</p>
    <a className="button primary" href={hrefOf("tasks")}>Trigger a task</a>
  </Empty>
)

const NoMatch = (): ReactNode => (
  <Empty icon="search" title="No runs match">
    <p>This page will show any that come. A tag must match in full.</p>
    <a className="button" href={runsHref({})}>Clear the filters</a>
  </Empty>
)

export const RunsPage = (): ReactNode => {
  const { params } = useRoute()
  const [isLive, setLive] = useState(true)
  const query = useQuery(runsHref(params), () => readPage(params), { every: isLive ? 1000 : undefined })
  const toggle = (
    <button
      className="button live"
      data-tone={isLive ? "good" : "quiet"}
      aria-pressed={isLive}
      onClick={() => setLive(!isLive)}
    >
      Live
    </button>
  )
  return (
    <Page title="Runs" actions={toggle}>
      <Filters params={params} />
      <Loaded query={query}>
        {({ items, nextCursor }) => (
          <>
            {items.length > 0
              ? (
                <Table
                  label="Runs"
                  items={items}
                  columns={Object.values(runColumns)}
                  keyOf={runHref}
                  hrefOf={runHref}
                />
              )
              : Object.keys(params).length > 0
              ? <NoMatch />
              : <NoRuns />}
            <Pager nextCursor={nextCursor} />
          </>
        )}
      </Loaded>
    </Page>
  )
}
