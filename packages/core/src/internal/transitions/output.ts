/** How what a run writes reaches its streams. */
import { batchBlob, type Output, type Part } from "../state/output.ts"
import { type RunDraft, Workspace } from "./workspace.ts"

export const addOutput = (workspace: Workspace, run: RunDraft, outputs: ReadonlyArray<Output>): void => {
  const counts = new Map(run.streams?.map(({ name, batches }) => [name, batches]))
  const batches = new Map<string, Array<Part>>()
  const add = (stream: string, part: Part): void => {
    if (!batches.get(stream)?.push(part)) batches.set(stream, [part])
  }
  let open = run.openWrites ?? []
  for (const output of outputs) {
    const { step } = output
    if (output.type === "chunks") {
      const { stream, chunks } = output
      add(stream, { step, chunks })
      if (step === undefined || open.some((write) => write.step === step && write.stream === stream)) continue
      open = [...open, { step, stream, from: counts.get(stream) ?? 0 }]
    } else {
      const own = output.type === "retract" ? open.filter((write) => write.step === step) : []
      for (const { stream, from } of own) add(stream, { step: output.step, retractsFrom: from })
      open = open.filter((write) => write.step !== step)
    }
  }
  for (const [stream, parts] of batches) {
    const batch = counts.get(stream) ?? 0
    workspace.blobs.push({ ...batchBlob(run.id, stream, batch), text: JSON.stringify(parts) })
    counts.set(stream, batch + 1)
  }
  if (batches.size > 0) run.streams = [...counts].map(([name, batches]) => ({ name, batches }))
  run.openWrites = open.length > 0 ? open : undefined
}
