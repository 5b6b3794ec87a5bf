import type { ReactNode } from "react"
import { Status } from "../ui/Status.tsx"
import { formatCount, formatStatus } from "../util/format.ts"
import type { Count } from "./rows.ts"

export const wordsOf = ({ count, status }: Count): string =>
  `${formatCount(count)} ${status ? formatStatus(status).toLowerCase() : "not read"}`

interface TallyProps {
  readonly counts: ReadonlyArray<Count>
  readonly side: "left" | "right"
  readonly onFilter: (text: string) => void
}

/** How many runs of a folded batch have each status. A click on one filters the timeline by it. */
export const Tally = (
  { counts, side, onFilter }: TallyProps
): ReactNode => (
  <span className="tally" style={{ [side]: 0 }}>
    {counts.map(({ count, status }) =>
      status
        ? (
          <button
            key={status}
            tabIndex={-1}
            title={wordsOf({ count, status })}
            onClick={() => onFilter(formatStatus(status))}
          >
            <Status status={status} /> {formatCount(count)}
          </button>
        )
        : <span key="" className="faint">{wordsOf({ count, status })}</span>
    )}
  </span>
)
