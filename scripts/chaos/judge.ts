/** The promises that a chaos run checks. Each gives the cases that break it. */
import * as Arr from "effect/Array"
import { isDeepStrictEqual } from "node:util"
import { Dossier, type Evidence } from "./evidence.ts"
import { limits, messagesOf, outputOf, SENDERS, wordsOf } from "./tasks.ts"
import { runsOf } from "./workload.ts"

type Check = (dossier: Dossier) => Iterable<string>

const show = (value: unknown): string => JSON.stringify(value)

const endings = {
  delivered: { status: "COMPLETED", error: undefined },
  declined: { status: "FAILED", error: "Declined" },
  canceled: { status: "CANCELED", error: "RunCanceled" }
}

/** The output of a chat or a relay, if it has one. */
const listFrom = ({ runs }: Dossier, id: string): ReadonlyArray<string> => (runs.get(id)?.output ?? []) as Array<string>

const checks = {
  *"no acknowledged run is lost"({ evidence, runs }) {
    for (const id of evidence.rounds.flatMap(runsOf)) if (!runs.has(id)) yield `${id} is gone`
  },

  *"no run is stuck"({ runs }) {
    for (const { id, taskId, status, isCompleted, isCleaningUp } of runs.values()) {
      if (!isCompleted || isCleaningUp) yield `${taskId} ${id} is ${isCleaningUp ? "cleaning up" : status}`
    }
  },

  *"every output is right"({ orders, runs }) {
    for (const { plan, runs: [id] } of orders) {
      const run = runs.get(id!)
      const actual = { status: run?.status, error: (run?.error as { _tag?: string })?._tag, output: run?.output }
      const expected = { ...endings[plan.fate], output: plan.fate === "delivered" ? outputOf(plan) : undefined }
      if (!isDeepStrictEqual(actual, expected)) yield `${id} gave ${show(actual)} and not ${show(expected)}`
    }
    for (const { id, taskId, isFailed, status } of runs.values()) {
      if (taskId !== "order" && isFailed) yield `${taskId} ${id} is ${status}`
    }
  },

  *"no job gets a second run"(dossier) {
    for (const [job, lines] of Object.entries(Arr.groupBy(dossier.lines("enter"), ({ job }) => job))) {
      const runs = Arr.dedupe(lines.map(({ run }) => run))
      if (runs.length > 1) yield `${job} was run by ${runs.join(" and ")}`
    }
    for (const { plan, runs } of dossier.orders) {
      if (runs[0] !== runs[1]) yield `the key of order ${plan.order} gave ${runs.join(" and ")}`
    }
  },

  *"no step starts again after its record"(dossier) {
    for (const start of dossier.lateStarts()) {
      if (!dossier.wasFrozenOnItsWay(start)) yield `worker ${start.pid} started "${start.step}" of ${start.run} again`
    }
  },

  *"a step has one result, from an execution that ended"({ steps }) {
    for (const { name, seen, recorded } of steps) {
      const results = Arr.dedupe(seen.map(({ execution }) => execution))
      if (results.length > 1 || (results.length === 1 && !recorded)) yield `${name} gave ${results.join(" and ")}`
    }
  },

  *"every transactional step is applied exactly once"(dossier) {
    const postings = Arr.groupBy(dossier.evidence.postings, ({ run }) => run)
    for (const { plan, runs: [id] } of dossier.orders) {
      const actual = (postings[id!] ?? []).map(({ kind, execution }) => `${kind} ${execution}`.trim()).sort()
      const charge = `charge ${dossier.step(id!, "charge")?.recorded?.start.execution}`
      const expected = plan.fate === "delivered" ? [charge] : [charge, "refund"]
      if (!isDeepStrictEqual(actual, expected)) yield `${id} posted ${show(actual)} and not ${show(expected)}`
    }
  },

  *"a run that fails or is canceled undoes its steps, the last first"(dossier) {
    const undos = Arr.groupBy(dossier.lines("undo"), ({ run }) => run)
    for (const { plan, runs: [id] } of dossier.orders) {
      const actual = Arr.dedupe((undos[id!] ?? []).map(({ step, execution }) => `${step} ${execution}`))
      const expected = (plan.fate === "delivered" ? [] : ["charge", "reserve"])
        .map((step) => `${step} ${dossier.step(id!, step)?.recorded?.start.execution}`)
      if (!isDeepStrictEqual(actual, expected)) yield `${id} undid ${show(actual)} and not ${show(expected)}`
    }
  },

  *"no limit is exceeded"(dossier) {
    const peaks = dossier.peaks()
    for (const [queue, limit] of Object.entries(limits)) {
      if (peaks.get(queue)! > limit) yield `${queue} ran ${peaks.get(queue)} at once, and its limit is ${limit}`
    }
  },

  *"no delay or timer ends early"(dossier) {
    for (const { plan, dueAt, runs: [id] } of dossier.orders) {
      const startOf = (step: string): number => dossier.step(id!, step)?.starts[0]!.at ?? Infinity
      const timerSetAt = dossier.step(id!, "before timer")?.recorded?.end.at ?? 0
      if (startOf("reserve") < dueAt) yield `${id} started ${dueAt - startOf("reserve")} ms before it was due`
      if (startOf("after timer") < timerSetAt + plan.timer) yield `the timer of ${id} ended early`
    }
  },

  *"runs start in the order of their priorities"(dossier) {
    const placeOf = (id: string): number => dossier.step(id, "rank")?.starts[0]!.index ?? Infinity
    const claimOf = (id: string): number => dossier.runs.get(id)?.startedAt?.getTime() ?? Infinity
    for (const { ranked } of dossier.evidence.rounds) {
      for (const [first, second] of Arr.zip(ranked, ranked.slice(1))) {
        // A run can be claimed in its turn by a worker that is killed before it writes a line.
        if (placeOf(second) < placeOf(first) && claimOf(second) <= claimOf(first)) yield `${second} passed ${first}`
      }
    }
  },

  *"a debounced run gets the last payload that was merged into it"({ evidence, runs }) {
    const last = new Map(evidence.rounds.flatMap(({ digests }) => digests.map(({ run, text }) => [run, text] as const)))
    for (const [id, text] of last) if (runs.get(id)?.output !== text) yield `${id} did not get ${text}`
  },

  *"no change to metadata is lost"(dossier) {
    const children = Arr.groupBy(dossier.evidence.runs, ({ parentId }) => parentId ?? "")
    for (const { plan, runs: [id] } of dossier.orders) {
      const { packed, stage } = dossier.runs.get(id!)?.metadata ?? {}
      // A step that was cut off before its record may have counted too.
      const most = (children[id!] ?? []).flatMap((child) => dossier.step(child.id, "pack")?.starts ?? []).length
      const isCounted = typeof packed === "number" && packed >= plan.items && packed <= most
      if (!isCounted || stage !== (plan.fate === "delivered" ? "delivered" : "asking")) {
        yield `${id}, which is ${plan.fate} with ${plan.items} items, has ${show({ packed, stage })}`
      }
    }
  },

  *"a singleton key has one run, whoever starts it"(dossier) {
    const byKey = Arr.groupBy(dossier.evidence.runs, ({ singletonKey }) => singletonKey ?? "")
    for (const { plan, relay, runs } of dossier.chats) {
      const stored = (byKey[`chat ${plan.chat}`] ?? []).map(({ id }) => id)
      const all = Arr.dedupe([...runs, ...listFrom(dossier, relay), ...stored])
      if (all.length > 1) yield `chat ${plan.chat} was ${all.join(" and ")}`
    }
  },

  *"every message is taken once, in the order of its sender"(dossier) {
    for (const { plan, runs: [id] } of dossier.chats) {
      const heard = listFrom(dossier, id!)
      const isRight = SENDERS.every((sender) =>
        isDeepStrictEqual(heard.filter((text) => text.startsWith(sender)), messagesOf(sender, plan))
      )
      const left = dossier.runs.get(id!)?.untakenMessages
      if (!isRight || left) yield `${id} took ${show(heard)} and left ${left}`
    }
  },

  *"a reader is left with what the run and its recorded steps wrote, in order"(dossier) {
    for (const { events, runs: [id] } of dossier.chats) {
      const retracted = new Set(events.flatMap((event) => event.type === "retract" ? event.cursors : []))
      const actual = events.flatMap((event) =>
        event.type === "chunk" && !retracted.has(event.cursor) ? event.value : []
      )
      const expected = listFrom(dossier, id!).flatMap((text, turn) => [
        text,
        ...wordsOf(dossier.step(id!, `answer ${turn}`)?.recorded?.start.execution ?? "no execution")
      ])
      if (!isDeepStrictEqual(actual, expected)) yield `${id} streamed ${show(actual)} and not ${show(expected)}`
    }
  },

  *"the schedule misses no tick"(dossier) {
    const ticks = new Set(dossier.lines("enter").flatMap(({ job }) => job.startsWith("tick") ? [+job.slice(5)] : []))
    if (ticks.size === 0) yield "it never fired"
    const last = Math.max(...ticks)
    for (let second = Math.min(...ticks); second < last; second++) if (!ticks.has(second)) yield `none at ${second}`
  },

  *"no worker dies by itself"({ evidence }) {
    for (const output of evidence.deaths) yield `one ended with:\n${output.slice(-2000)}`
  },

  *"no password is logged"({ evidence: { logs, password } }) {
    if (password !== undefined && logs.includes(password)) yield "a worker printed it"
  }
} satisfies Record<string, Check>

export type Promised = keyof typeof checks

/** The cases that break each promise. */
export const judge = (evidence: Evidence): Array<{ promise: Promised; violations: Array<string> }> => {
  const dossier = new Dossier(evidence)
  return Object.entries(checks).map(([promise, check]) => ({
    promise: promise as Promised,
    violations: [...check(dossier)]
  }))
}

/** How much happened, and how much of it the faults hit. */
export const figuresOf = (evidence: Evidence) => {
  const dossier = new Dossier(evidence)
  const peaks = dossier.peaks()
  const digests = evidence.rounds.flatMap((round) => round.digests)
  return {
    "workflows": dossier.orders.length,
    "runs": evidence.runs.length,
    "steps": dossier.steps.length,
    "SIGKILLs": dossier.lines("kill").length,
    "SIGSTOPs": dossier.lines("freeze").length,
    "restarts of PostgreSQL": dossier.lines("restart").length,
    "steps cut off before their record, and run again": dossier.steps.filter(({ starts }) => starts.length > 1).length,
    "of those, transactional": dossier.steps.filter(({ starts }) => starts[1]?.step === "charge").length,
    "starts that a SIGSTOP held back past the record":
      dossier.lateStarts().filter((start) => dossier.wasFrozenOnItsWay(start)).length,
    "debounced triggers merged": digests.length - new Set(digests.map(({ run }) => run)).size,
    "chats": dossier.chats.length,
    "messages": dossier.chats.flatMap(({ runs }) => listFrom(dossier, runs[0]!)).length,
    "retractions": dossier.chats.flatMap(({ events }) => events).filter(({ type }) => type === "retract").length,
    "peak use of each limit": Object.entries(limits).map(([name, limit]) => `${name} ${peaks.get(name)}/${limit}`)
      .join(", ")
  }
}
