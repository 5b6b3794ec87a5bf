/** Follows each message from the commit that accepts it to the wait that is given it, and checks the rules of signals. */
import type { Storage } from "perdure"
import type { World } from "./world.ts"

interface Message {
  readonly runId: string
  readonly signal: string
  readonly text: string
  /** Its record, until that is deleted. */
  recordId: string | undefined
  /** The place in the program that has been given it. */
  takenAt?: string
}

interface MessageRow extends Storage.RecordRow {
  readonly signal: string
  readonly value: string
}

const LOST = "no message is lost"
const DOUBLED = "no message is doubled"

/** The text of a message or a chunk is in angle brackets, so it can be found however it is stored. */
export const textsIn = (stored: string): Array<string> => stored.match(/<[^>]*>/g) ?? []

export class Messages {
  /** In the order of commit. */
  private readonly accepted: Array<Message> = []

  /** `maySendAgain` says whether a retry has set aside the record of a send to this run. */
  constructor(private readonly world: World, private readonly maySendAgain: (runId: string) => boolean) {}

  get recipients(): Set<string> {
    return new Set(this.accepted.map(({ runId }) => runId))
  }

  committed({ records: { inserted, put, deleted } }: Storage.Changes): void {
    const { world, accepted } = this
    const isMessage = ({ kind }: Storage.RecordKey) => kind === "message"
    const written = [...inserted, ...put].filter(isMessage) as Array<MessageRow>
    // An empty mailbox counts from 0 again, so one commit can put a new message in the place of one that it takes.
    for (const { id } of [...deleted.filter(isMessage), ...written]) {
      const message = accepted.find(({ recordId }) => recordId === id)
      if (!message) continue
      message.recordId = undefined
      if (message.takenAt === undefined) world.violate(LOST, `${message.text} is deleted, and no wait was given it`)
    }
    for (const { id, signal, value } of written.sort((a, b) => a.id < b.id ? -1 : 1)) {
      const [runId, text] = [/run_[0-9a-z]{24}/.exec(id)![0], textsIn(value)[0]!]
      const earlier = accepted.find((message) => message.text === text)
      if (earlier && !this.maySendAgain(earlier.runId)) world.violate(DOUBLED, `${text} is accepted twice`)
      world.note("mailbox", `${runId} ${signal} accepts ${text}`)
      accepted.push({ runId, signal, text, recordId: id })
    }
  }

  /** A sender has been told that this run has its message. */
  sent(runId: string, text: string): void {
    if (this.accepted.some((message) => message.runId === runId && message.text === text)) return
    this.world.violate(LOST, `${text} was sent, and ${runId} never had it`)
  }

  refused(text: string): void {
    this.world.count("message refused")
    if (!this.accepted.some((message) => message.text === text)) return
    this.world.violate(DOUBLED, `${text} was refused, and was accepted too`)
  }

  /** The wait at `place` has given a message to the code of a run. */
  taken(runId: string, signal: string, text: string, place: string): void {
    const { world } = this
    const mailbox = this.accepted.filter((message) => message.runId === runId && message.signal === signal)
    if (mailbox.some((message) => message.text === text && message.takenAt === place)) return
    const next = mailbox.find(({ takenAt }) => takenAt === undefined)
    const other = mailbox.find((message) => message.text === text)?.takenAt
    if (next?.text === text) next.takenAt = place
    else if (other !== undefined) world.violate(DOUBLED, `${runId} was given ${text} at ${other} and at ${place}`)
    else world.violate("messages are taken in order", `${runId} was given ${text} before ${next?.text}`)
  }

  /** `shown` is what `Runs.messages` gives of a run that has ended. One that crashed may not have said what it took. */
  checkLeft(runId: string, shown: ReadonlyArray<unknown>, hasCrashed: boolean): void {
    const left = this.accepted
      .filter((message) => message.runId === runId)
      .filter(({ takenAt, recordId }) => takenAt === undefined || (hasCrashed && recordId !== undefined))
      .sort((a, b) => a.signal.localeCompare(b.signal))
      .map(({ text }) => text)
    if (left.length > 0) this.world.count("message left")
    if (left.join() === shown.join()) return
    this.world.violate(
      shown.length > left.length ? DOUBLED : LOST,
      `${runId} did not take [${left.join()}], and shows [${shown.join()}]`
    )
  }
}
