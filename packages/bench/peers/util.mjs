import { setTimeout as sleep } from "node:timers/promises"

export const range = (length) => Array.from({ length }, (_, i) => i)

/** Calls `each` for 0..count-1, at most `width` at a time. */
export async function inParallel(count, width, each) {
  let next = 0
  await Promise.all(
    range(width).map(async () => {
      while (next < count) await each(next++)
    })
  )
}

export async function inChunks(count, each) {
  for (let done = 0; done < count; done += 1000) await each(range(Math.min(1000, count - done)))
}

export async function until(isDone) {
  while (!(await isDone())) await sleep(20)
}
