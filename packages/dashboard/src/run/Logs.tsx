import { type ReactNode, useState } from "react"
import { list, path } from "../api/request.ts"
import type { LogLine, Run } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { Search } from "../ui/Filters.tsx"
import { Empty, Loaded } from "../ui/Page.tsx"
import type { Tone } from "../ui/Status.tsx"
import { Copy, Facts, Moment } from "../ui/Text.tsx"
import { Section } from "../ui/Value.tsx"
import { VirtualList } from "../ui/VirtualList.tsx"
import { formatDuration, formatMillisecond } from "../util/format.ts"
import { RunDetails } from "./Details.tsx"
import { Workbench } from "./Workbench.tsx"

const tones: Readonly<Record<string, Tone>> = { FATAL: "bad", ERROR: "bad", WARN: "wait", INFO: "busy" }

const LineDetails = ({ line }: { line: LogLine }): ReactNode => (
  <>
    <Section title={line.kind === "span" ? "Span" : "Message"} action={<Copy text={line.message} what="message" />}>
      <pre className="code" tabIndex={0}>{line.message}</pre>
    </Section>
    <Facts
      facts={{
        Time: <Moment at={line.at} />,
        Level: line.level,
        Attempt: line.attempt,
        Step: line.step,
        Duration: line.duration !== undefined && formatDuration(line.duration)
      }}
    />
    {Object.keys(line.annotations).length > 0 && (
      <Section title="Annotations">
        <Facts facts={line.annotations} />
      </Section>
    )}
  </>
)

export const Logs = ({ run }: { run: Run }): ReactNode => {
  const [filter, setFilter] = useState("")
  const [selected, setSelected] = useState(-1)
  const query = useQuery(run.id, () => list<LogLine>(path`runs/${run.id}/logs`), {
    every: run.isExecuting || run.isCleaningUp ? 1000 : undefined,
    revision: run.revision
  })
  const lines = query.data ?? []
  const shown = lines.map((line, index) => ({ ...line, index })).filter(({ level, step = "", message }) =>
    `${level} ${step} ${message}`.toLowerCase().includes(filter.toLowerCase())
  )
  return (
    <Workbench
      run={run}
      tools={<Search label="Text, level or step" value={filter} onInput={setFilter} />}
      details={lines[selected] ? <LineDetails line={lines[selected]} /> : <RunDetails run={run} />}
    >
      <Loaded query={query}>
        {() =>
          lines.length === 0
            ? (
              <Empty icon="runs" title="No logs">
                <p>
                  What a run writes with <code>Effect.log</code> is kept with it, and so are its spans.
                </p>
              </Empty>
            )
            : shown.length === 0
            ? <p className="nothing">Nothing matches.</p>
            : (
              <VirtualList
                label="Logs"
                role="listbox"
                items={shown}
                selected={shown.findIndex(({ index }) => index === selected)}
                onSelect={({ index }) => setSelected(index)}
              >
                {(line, attributes) => (
                  <div
                    key={line.index}
                    {...attributes}
                    className="row line mono"
                    data-tone={tones[line.level] ?? "quiet"}
                  >
                    <span className="faint">{formatMillisecond(Date.parse(line.at))}</span>
                    <span className="level">{line.kind === "span" ? "SPAN" : line.level}</span>
                    <span>
                      {line.step && <span className="faint minor">{line.step}{" · "}</span>}
                      {line.message}
                      {line.duration !== undefined && (
                        <span className="faint">{" "}{formatDuration(line.duration)}</span>
                      )}
                    </span>
                  </div>
                )}
              </VirtualList>
            )}
      </Loaded>
    </Workbench>
  )
}
