/** The limit on executing runs over the whole storage. */
import { type ReactNode, useState } from "react"
import { get, send } from "../api/request.ts"
import type { GlobalLimit as Limit } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { FormDialog } from "../ui/Dialog.tsx"
import { TextField } from "../ui/Field.tsx"
import { Icon } from "../ui/Icon.tsx"
import { announce, report } from "../ui/Toast.tsx"
import { formatCount, plural } from "../util/format.ts"

const PATH = "global-limit"

const describe = ({ concurrencyLimit: limit, burstFactor = 2 }: Limit): string =>
  limit === undefined
    ? "There is no global limit."
    : `The global limit is ${plural(limit, "run")} at once in any one queue, ` +
      `and ${formatCount(Math.floor(limit * burstFactor))} in all.`

const EditDialog = ({ limit, onClose }: { limit: Limit; onClose: () => void }): ReactNode => {
  const remove = (): void => {
    report(send("DELETE", PATH), "Removed the global limit")
    onClose()
  }
  return (
    <FormDialog
      title="Global limit"
      action="Set limit"
      onClose={onClose}
      onSubmit={async (field) => {
        await send("PUT", PATH, { concurrencyLimit: Number(field("limit")), burstFactor: Number(field("burst")) })
        announce("Set the global limit")
      }}
    >
      <p>Runs over a lower limit finish. An executor with the globalLimit option sets it again when it starts.</p>
      <div className="pair">
        <TextField
          label="Concurrency limit"
          hint="For any one queue."
          name="limit"
          type="number"
          min={1}
          required
          defaultValue={limit.concurrencyLimit}
        />
        <TextField
          label="Burst factor"
          hint="All queues together may reach the limit times this."
          name="burst"
          type="number"
          min={1}
          step="any"
          required
          defaultValue={limit.burstFactor ?? 2}
        />
      </div>
      {limit.concurrencyLimit !== undefined && (
        <button type="button" className="link" onClick={remove}>Remove the global limit</button>
      )}
    </FormDialog>
  )
}

export const GlobalLimit = (): ReactNode => {
  const [isEditing, setEditing] = useState(false)
  const { data: limit } = useQuery(PATH, () => get<Limit>(PATH), { every: 3000 })
  return limit && (
    <>
      <p className="notice" data-tone="quiet">
        <Icon name="queue" />
        <span>{describe(limit)}</span>
        <button className="button" onClick={() => setEditing(true)}>Set global limit</button>
      </p>
      {isEditing && <EditDialog limit={limit} onClose={() => setEditing(false)} />}
    </>
  )
}
