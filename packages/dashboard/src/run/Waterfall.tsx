import { type KeyboardEvent, type ReactNode, useMemo } from "react"
import { Icon } from "../ui/Icon.tsx"
import { VirtualList } from "../ui/VirtualList.tsx"
import { formatDuration, formatStatus } from "../util/format.ts"
import { useNow, useSize } from "../util/page.ts"
import { hrefOf, navigate } from "../util/route.ts"
import type { Row } from "./rows.ts"
import { longGaps, type Scale, scaleOf } from "./scale.ts"
import { Tally, wordsOf } from "./Tally.tsx"

const percent = (fraction: number): string => `${fraction * 100}%`

/** A run's time in its queue is drawn, but is no part of what it took. */
const lengthOf = ({ start, dequeuedAt = start, end, isUntimed }: Row, now: number): string =>
  isUntimed || dequeuedAt === undefined || dequeuedAt === Infinity ? "" : formatDuration((end ?? now) - dequeuedAt)

const roomierSide = ({ start, end }: Row, scale: Scale, now: number): "left" | "right" =>
  scale.at(start ?? now) > 1 - scale.at(end ?? now) ? "left" : "right"

const Bar = ({ row, scale, now }: { row: Row; scale: Scale; now: number }): ReactNode => {
  if (row.start === undefined) return null
  const end = row.end ?? now
  const dequeuedAt = Math.min(end, row.dequeuedAt ?? row.start)
  const between = (from: number, to: number) => ({
    left: percent(scale.at(from)),
    width: percent(scale.at(to) - scale.at(from))
  })
  return (
    <>
      {dequeuedAt > row.start && <i className="queued" style={between(row.start, dequeuedAt)} />}
      {row.dequeuedAt !== Infinity && (
        <i className={row.look} data-ongoing={row.end === undefined} style={between(dequeuedAt, end)} />
      )}
    </>
  )
}

interface WaterfallProps {
  /** All the rows, which set the scale, and those of them that pass the filter. */
  readonly rows: ReadonlyArray<Row>
  readonly shown: ReadonlyArray<Row>
  readonly isToScale: boolean
  readonly selectedKey: string
  readonly onSelect: (row: Row) => void
  readonly onToggle: (row: Row) => void
  readonly onFilter: (text: string) => void
}

export const Waterfall = (
  { rows, shown, isToScale, selectedKey, onSelect, onToggle, onFilter }: WaterfallProps
): ReactNode => {
  const [axis, { width }] = useSize<HTMLDivElement>()
  const clock = useNow()
  const known = useMemo(
    () => Float64Array.from(rows.flatMap(({ start, end }) => [start ?? [], end ?? []].flat())).sort(),
    [rows]
  )
  const isGoing = rows.some(({ start, end }) => start !== undefined && end === undefined)
  // The browser's clock may be behind the executor's.
  const now = Math.max(known.at(-1)!, isGoing ? clock : 0)
  // A step that hangs is what the reader has come to see, so its time is never drawn short.
  const hungAt = rows.reduce(
    (first, { subject, start }) => subject.type === "inFlight" ? Math.min(first, start!) : first,
    Infinity
  )
  const gaps = useMemo(
    () => isToScale ? [] : longGaps(Float64Array.from([...known, now])).filter(({ to }) => to <= hungAt),
    [known, now, isToScale, hungAt]
  )
  const scale = scaleOf({ from: known[0]!, to: now }, gaps, width / 64)
  const selected = shown.findIndex(({ key }) => key === selectedKey)

  const onKeyDown = ({ key }: KeyboardEvent): void => {
    const row = shown[selected]
    if (!row) return
    if (key === "Enter" && row.subject.type === "run") navigate(hrefOf("runs", row.subject.id))
    else if (key === (row.isOpen ? "ArrowLeft" : "ArrowRight") && row.isOpen !== undefined) onToggle(row)
    else if (key === "ArrowLeft") onSelect(shown.slice(0, selected).findLast(({ depth }) => depth < row.depth) ?? row)
  }

  return (
    <div className="waterfall">
      <div className="ruler" aria-hidden>
        <span>Name</span>
        <span className="length">Took</span>
        <div ref={axis} className="track">
          {scale.ticks.map(({ at, label }, index) => (
            <span key={index} className="tick" style={{ left: percent(at) }}>{label}</span>
          ))}
          {scale.bands.map(({ at, width, label }, index) => (
            <span key={index} className="band" style={{ left: percent(at), width: percent(width) }}>{label}</span>
          ))}
        </div>
      </div>
      <VirtualList
        label="Timeline"
        role="tree"
        items={shown}
        selected={selected}
        onSelect={onSelect}
        onKeyDown={onKeyDown}
      >
        {(row, attributes) => (
          <div
            key={row.key}
            {...attributes}
            className="row"
            data-tone={row.tone}
            aria-level={row.depth + 1}
            aria-expanded={row.isOpen}
            aria-label={[row.label, row.note, row.status && formatStatus(row.status), ...row.counts?.map(wordsOf) ?? []]
              .filter(Boolean).join(", ")}
          >
            <span className="label" style={{ paddingLeft: Math.max(0, row.depth - 1) * 16 }} title={row.label}>
              {row.depth > 0 && (
                <span className="fold" onClick={() => row.isOpen !== undefined && onToggle(row)}>
                  {row.isOpen !== undefined && <Icon name="right" />}
                </span>
              )}
              <Icon name={row.status === "EXECUTING" ? "spinner" : row.tone === "bad" ? "cross" : row.icon} />
              <span>{row.label} {row.note && <span className="faint">{row.note}</span>}</span>
              {row.place && <small className="faint">#{row.place}</small>}
            </span>
            <span className="length">{lengthOf(row, now)}</span>
            <div className="track">
              <Bar row={row} scale={scale} now={now} />
              {row.counts && <Tally counts={row.counts} side={roomierSide(row, scale, now)} onFilter={onFilter} />}
            </div>
          </div>
        )}
      </VirtualList>
    </div>
  )
}
