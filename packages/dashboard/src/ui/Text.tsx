/** Small pieces of text that appear on every page. */
import type { ReactNode } from "react"
import { formatDayAndSecond, formatDuration, formatMoment, formatRelative } from "../util/format.ts"
import { useNow } from "../util/page.ts"
import { hrefOf } from "../util/route.ts"
import { Icon } from "./Icon.tsx"
import { announce } from "./Toast.tsx"

export const None = (): ReactNode => <span className="faint">–</span>

const Relative = ({ at }: { at: string }): ReactNode => (
  <time dateTime={at} title={formatMoment(Date.parse(at))}>{formatRelative(Date.parse(at), useNow())}</time>
)

export const Time = ({ at }: { at: string | undefined }): ReactNode => at ? <Relative at={at} /> : <None />

/** In local time. The year is left out if it is this one. */
export const Moment = ({ at }: { at: string }): ReactNode => {
  const time = Date.parse(at)
  const format = new Date(time).getFullYear() === new Date().getFullYear() ? formatDayAndSecond : formatMoment
  return <time dateTime={at} title={formatMoment(time)}>{format(time)}</time>
}

/** Without an end, it counts up. */
export const Elapsed = ({ from, to }: { from: string | undefined; to: string | undefined }): ReactNode => {
  const now = useNow()
  return from ? formatDuration((to ? Date.parse(to) : now) - Date.parse(from)) : <None />
}

/** An id is shown whole, since neighbours may differ in its time, its counter or its process. */
export const IdLink = ({ section, id }: { section: "runs" | "tokens"; id: string }): ReactNode => (
  <a className="mono id" href={hrefOf(section, id)}>{id}</a>
)

export const Tags = ({ section, tags }: { section: "runs" | "tokens"; tags: ReadonlyArray<string> }): ReactNode => (
  <span className="tags">
    {tags.map((tag) => <a key={tag} className="tag" title={tag} href={hrefOf(section, undefined, { tag })}>{tag}</a>)}
  </span>
)

export const Copy = ({ text, what }: { text: string; what: string }): ReactNode => {
  // Browsers offer the clipboard only over HTTPS and on loopback.
  if (!isSecureContext) return null
  const copy = () =>
    navigator.clipboard.writeText(text).then(() => announce(`Copied the ${what}`), () => announce("Could not copy"))
  return (
    <button type="button" className="icon-button" aria-label={`Copy the ${what}`} title="Copy" onClick={copy}>
      <Icon name="copy" />
    </button>
  )
}

/** Named values. Those that are absent are left out. */
export const Facts = ({ facts }: { facts: Readonly<Record<string, ReactNode>> }): ReactNode => (
  <dl className="facts">
    {Object.entries(facts).filter(([, value]) => value || value === 0).map(([name, value]) => (
      <div key={name}>
        <dt>{name}</dt>
        <dd>{value}</dd>
      </div>
    ))}
  </dl>
)

/** How much of a limit is in use. */
export const Meter = ({ used, limit }: { used: number; limit: number }): ReactNode => (
  <span className="meter" data-tone={used >= limit ? "wait" : "busy"}>
    {used} / {limit}
    <span aria-hidden>
      <span style={{ width: `${Math.min(1, used / Math.max(1, limit)) * 100}%` }} />
    </span>
  </span>
)
