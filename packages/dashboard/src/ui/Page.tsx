/** The frame of a page, and what it shows when it has nothing else: loading, empty and failed. */
import { type ReactNode, useEffect } from "react"
import type { Query } from "../api/useQuery.ts"
import { hrefOf } from "../util/route.ts"
import { Icon, type IconName } from "./Icon.tsx"
import { Copy } from "./Text.tsx"

interface PageProps {
  readonly title: string
  /** The line above the title. */
  readonly trail?: ReactNode
  readonly badge?: ReactNode
  readonly actions?: ReactNode
  readonly className?: string
  readonly children: ReactNode
}

export const Page = ({ title, trail, badge, actions, className = "", children }: PageProps): ReactNode => {
  useEffect(() => void (document.title = `${title} · Perdure`), [title])
  return (
    <div className={`page ${className}`}>
      <header className="page-header">
        {trail && <div className="trail">{trail}</div>}
        <h1>{title}</h1>
        {badge}
        <div className="actions">{actions}</div>
      </header>
      {children}
    </div>
  )
}

/** The way back from one thing to its list, and its id. */
export const Trail = ({ section, title, id }: { section: string; title: string; id: string }): ReactNode => (
  <>
    <a href={hrefOf(section)}>{title}</a>
    <Icon name="right" />
    <span className="mono">{id}</span>
    <Copy text={id} what="id" />
  </>
)

export const Empty = ({ icon, title, children }: { icon: IconName; title: string; children: ReactNode }): ReactNode => (
  <div className="card empty">
    <Icon name={icon} />
    <h2>{title}</h2>
    {children}
  </div>
)

export const Loading = (): ReactNode => (
  <div className="card skeleton" role="progressbar" aria-label="Loading">
    {[62, 48, 70, 55, 40].map((width) => <span key={width} style={{ width: `${width}%` }} />)}
  </div>
)

export const Failed = ({ error, retry }: { error: Error; retry?: () => void }): ReactNode => (
  <Empty icon="alert" title="This could not be loaded">
    <p role="alert">{error.message}</p>
    {retry && <button className="button" onClick={retry}>Try again</button>}
  </Empty>
)

export const Stale = ({ error }: { error: Error }): ReactNode => (
  <p className="notice" data-tone="bad" role="alert">
    <Icon name="alert" />
    <span>
      <strong>This may be out of date.</strong> {error.message}
    </span>
  </p>
)

/** Shows a query's data. If a refresh fails, the last data stays, under a warning. */
export const Loaded = <A,>({ query, children }: { query: Query<A>; children: (data: A) => ReactNode }): ReactNode => {
  if (query.data === undefined) return query.error ? <Failed error={query.error} retry={query.reload} /> : <Loading />
  return (
    <>
      {query.error && <Stale error={query.error} />}
      {children(query.data)}
    </>
  )
}
