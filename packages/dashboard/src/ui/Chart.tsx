import { type ReactNode, useState } from "react"
import { DAY, formatCount, formatDayAndMinute, formatMinute } from "../util/format.ts"
import { useSize } from "../util/page.ts"
import { roundSteps } from "../util/roundSteps.ts"
import type { Tone } from "./Status.tsx"

export interface Series {
  readonly name: string
  readonly tone: Tone
  /** One for each time. */
  readonly values: ReadonlyArray<number>
}

interface ChartProps {
  readonly title: string
  /** When each bar's stretch of time begins. */
  readonly times: ReadonlyArray<number>
  readonly series: ReadonlyArray<Series>
}

/** The least round number that is at least `value` and has a whole half. */
const ceilingOf = (value: number): number => {
  const magnitude = 10 ** Math.floor(Math.log10(Math.max(1, value)))
  return [1, 2, 3, 4, 6, 8, 10].map((step) => step * magnitude).find((top) => top >= value && top % 2 === 0)!
}

/** Stacked bars over time. The pointer and the arrow keys read out one bar in the legend. */
export const Chart = ({ title, times, series }: ChartProps): ReactNode => {
  const [ref, { width }] = useSize<HTMLDivElement>()
  const [active, setActive] = useState<number>()
  const top = ceilingOf(Math.max(...times.map((_, index) => series.reduce((sum, s) => sum + s.values[index]!, 0))))
  const isLong = times.at(-1)! - times[0]! > DAY
  const leastApart = (times.at(-1)! - times[0]!) * (isLong ? 110 : 64) / width
  const labelEvery = roundSteps.find((step) => step >= leastApart && step % (times[1]! - times[0]!) === 0) ?? Infinity
  const step = (by: number): void => setActive(Math.max(0, Math.min(times.length - 1, (active ?? times.length) + by)))
  return (
    <figure className="card chart">
      <figcaption>
        <h2>{title}</h2>
        <span className="legend" aria-live="polite">
          {active !== undefined && <span>{formatDayAndMinute(times[active]!)}</span>}
          {series.map(({ name, tone, values }) => (
            <span key={name} data-tone={tone}>
              {name} {active !== undefined && <b>{formatCount(values[active]!)}</b>}
            </span>
          ))}
        </span>
      </figcaption>
      <div className="scale" aria-hidden>
        {[top, top / 2, 0].map((value) => <span key={value}>{formatCount(value)}</span>)}
      </div>
      <div
        ref={ref}
        className="plot"
        role="img"
        aria-label={`${title}. The left and right arrow keys read its values.`}
        tabIndex={0}
        onKeyDown={({ key }) => key === "ArrowLeft" ? step(-1) : key === "ArrowRight" && step(1)}
        onPointerLeave={() => setActive(undefined)}
        onBlur={() => setActive(undefined)}
      >
        {times.map((time, index) => (
          <div key={index} data-active={index === active} onPointerEnter={() => setActive(index)}>
            {series.map(({ name, tone, values }) =>
              values[index]! > 0 && (
                <i key={name} data-tone={tone} style={{ height: `${values[index]! / top * 100}%` }} />
              )
            )}
            {time % labelEvery === 0 && index > 1 && index < times.length - 2 && (
              <span>{(isLong ? formatDayAndMinute : formatMinute)(time)}</span>
            )}
          </div>
        ))}
      </div>
    </figure>
  )
}
