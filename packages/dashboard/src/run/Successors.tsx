/** The runs that repair a run, so that nobody repairs it twice unawares. */
import { type ReactNode, useMemo } from "react"
import { get, noteChange } from "../api/request.ts"
import type { Run } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { Icon } from "../ui/Icon.tsx"
import { Status } from "../ui/Status.tsx"
import { IdLink } from "../ui/Text.tsx"

/** A list leaves out large values, so this is cheap to repeat. */
const glance = async (id: string): Promise<Run | undefined> =>
  (await get<{ items: ReadonlyArray<Run> }>("runs", { ids: id })).items[0]

/** A repair is no change to the run that it repairs, so no event tells of it. */
export const useWithSuccessors = (run: Run | undefined): Run | undefined => {
  const read = async () => run && (await glance(run.id))?.successorIds?.join()
  const { data } = useQuery(`${run?.id}`, read, { every: 5000 })
  return useMemo(() => run && data ? { ...run, successorIds: data.split(",") } : run, [run, data])
}

export const refuseIfRepairedMeanwhile = async (run: Run): Promise<void> => {
  if ((await glance(run.id))?.successorIds?.at(-1) === run.successorIds?.at(-1)) return
  noteChange()
  throw new Error("Somebody has just repaired this run, so nothing was started.")
}

const Latest = ({ id }: { id: string }): ReactNode => {
  const { data } = useQuery(id, () => glance(id), { every: (run) => run?.isCompleted ? undefined : 2000 })
  return (
    <>
      <IdLink section="runs" id={id} /> {data && <Status status={data.status} />}
    </>
  )
}

export const Successors = ({ run, isWarning }: { run: Run; isWarning?: boolean }): ReactNode => {
  const { successorIds = [] } = run
  return successorIds.length > 0 && (
    <p className="notice" data-tone={isWarning ? "wait" : "quiet"} role={isWarning ? "alert" : "note"}>
      <Icon name={isWarning ? "alert" : "replay"} />
      <span>
        <strong>{isWarning ? "This run has been repaired already" : "Repaired"}</strong>{" "}
        {successorIds.length > 1 && `${successorIds.length} times, last `}by <Latest id={successorIds.at(-1)!} />
        {isWarning && (
          <>
            <br />Another repair does its work once more.
          </>
        )}
      </span>
    </p>
  )
}
