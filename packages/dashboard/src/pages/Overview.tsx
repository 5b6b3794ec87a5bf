import type { ReactNode } from "react"
import { get } from "../api/request.ts"
import type { Overview, Page as PageOf, Run } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { Chart } from "../ui/Chart.tsx"
import { Choice } from "../ui/Field.tsx"
import { Icon } from "../ui/Icon.tsx"
import { Loaded, Page } from "../ui/Page.tsx"
import type { Tone } from "../ui/Status.tsx"
import { type Column, Table } from "../ui/Table.tsx"
import { formatCount, plural } from "../util/format.ts"
import { hrefOf, runsHref, setParams, useRoute } from "../util/route.ts"
import { DUE, FAILURES } from "../util/statuses.ts"
import { type Bars, barsOf, type Period, periods } from "./activity.ts"
import { runColumns, runHref } from "./runColumns.tsx"
import { NoRuns } from "./Runs.tsx"

const sum = (values: ReadonlyArray<number>): number => values.reduce((a, b) => a + b, 0)

const percent = new Intl.NumberFormat("en", { style: "percent", maximumSignificantDigits: 2 })

const Figure = (props: { name: string; count: number; note: string; href: string; tone?: Tone | undefined }) => (
  <a href={props.href} data-tone={props.tone}>
    {props.name}
    <b>{formatCount(props.count)}</b>
    <small>{props.note}</small>
  </a>
)

const Figures = ({ overview, bars, period }: { overview: Overview; bars: Bars; period: Period }): ReactNode => {
  const { counts, executors } = overview
  const [completed, failed] = [sum(bars.completed), sum(bars.failed)]
  const to = (...statuses: ReadonlyArray<string>): string => runsHref({ status: statuses.join() })
  return (
    <div className="card figures">
      <Figure name="Completed" count={completed} note={`in the last ${period}`} href={to("COMPLETED")} />
      <Figure
        name="Failed"
        count={failed}
        note={failed
          ? `${percent.format(failed / (completed + failed + sum(bars.canceled)))} of finished runs`
          : `in the last ${period}`}
        href={to(...FAILURES)}
        tone={failed ? "bad" : undefined}
      />
      <Figure
        name="Executing"
        count={counts.executing}
        note={`on ${plural(executors, "executor")}`}
        href={to("EXECUTING")}
      />
      <Figure name="Queued" count={counts.queued} note="due to start" href={to(...DUE)} />
      <Figure name="Waiting" count={counts.waiting} note="parked" href={to("WAITING")} />
      <Figure name="Delayed" count={counts.delayed} note="not due yet" href={to("DELAYED")} />
    </div>
  )
}

const failureColumns: ReadonlyArray<Column<Run>> = [
  { ...runColumns.task, title: "Latest failures" },
  runColumns.status,
  runColumns.error,
  runColumns.created
]

const Failures = (): ReactNode => {
  const read = () => get<PageOf<Run>>("runs", { status: FAILURES.join(), limit: "6" })
  const { items = [] } = useQuery("failures", read, { every: 5000 }).data ?? {}
  return items.length > 0 &&
    (
      <>
        <Table label="Latest failures" items={items} columns={failureColumns} keyOf={runHref} hrefOf={runHref} />
        <div className="actions">
          <a className="button" href={runsHref({ view: "failures", isRepaired: "false" })}>Group and repair failures</a>
        </div>
      </>
    )
}

const Activity = ({ overview, period }: { overview: Overview; period: Period }): ReactNode => {
  const bars = barsOf(overview, period)
  const { times } = bars
  const failed = { name: "Failed", tone: "bad", values: bars.failed } as const
  return (
    <>
      {overview.executors === 0 && (
        <p className="notice" data-tone="wait">
          <Icon name="alert" />
          <span>
            <strong>No executor is running.</strong> Runs are kept, and go on when one starts.
          </span>
          <a className="button" href={hrefOf("executors")}>Executors</a>
        </p>
      )}
      <Figures overview={overview} bars={bars} period={period} />
      <Chart
        title="Throughput"
        times={times}
        series={[
          { name: "Completed", tone: "good", values: bars.completed },
          { name: "Canceled", tone: "quiet", values: bars.canceled },
          failed
        ]}
      />
      <div className="columns">
        <Chart title="Failures" times={times} series={[failed]} />
        <Chart title="Queue depth" times={times} series={[{ name: "Queued", tone: "busy", values: bars.queued }]} />
      </div>
      <Failures />
    </>
  )
}

/** With nothing going on, the storage may be quiet or it may be new. */
const read = async (period: Period): Promise<Overview & { isNew: boolean }> => {
  const overview = await get<Overview>("overview", { period })
  const isQuiet = sum(Object.values(overview.counts)) === 0
  return { ...overview, isNew: isQuiet && (await get<PageOf<Run>>("runs", { limit: "1" })).items.length === 0 }
}

export const OverviewPage = (): ReactNode => {
  const asked = useRoute().params.period
  const all = Object.keys(periods) as Array<Period>
  const period = all.find((one) => one === asked) ?? "1h"
  const query = useQuery(period, () => read(period), { every: 3000 })
  const options = Object.fromEntries(all.map((one) => [one, one]))
  return (
    <Page
      title="Overview"
      actions={<Choice label="Period" options={options} value={period} onChange={(period) => setParams({ period })} />}
    >
      <Loaded query={query}>
        {(overview) => overview.isNew ? <NoRuns /> : <Activity overview={overview} period={period} />}
      </Loaded>
    </Page>
  )
}
