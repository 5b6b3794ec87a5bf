import { type KeyOf, recordKey } from "./records.ts"

/**
 * A run's messages of one signal are numbered in the order of commit. Each is a record until it is taken. The first is
 * *offered* to the first wait, as that wait's result, and is *taken* when the run says that its code has been given it.
 */
export interface Mailbox {
  readonly signal: string
  /** The messages in it have the numbers from `taken` up to, and without, `sent`. */
  readonly sent: number
  readonly taken: number
  /** The keys of the calls that wait, the earliest first. */
  readonly waiting: ReadonlyArray<string>
  readonly isOffered?: true | undefined
}

/** Of one run, over all its signals. */
export const MAX_MESSAGES = 10_000
export const MAX_MAILBOXES = 100
export const MAX_MESSAGE_SIZE = 256 * 1024

export const messageKey = (runId: string, signal: string, number: number): KeyOf<"message"> =>
  recordKey("message", runId, signal, String(number).padStart(15, "0"))

/**
 * A mailbox with no messages and no waits is not stored. Its numbers then go on from the count of all the run's messages,
 * so that none is used twice and a message that was read as gone stays gone.
 */
export const mailboxOf = (
  { mailboxes, messageCount = 0 }: {
    readonly mailboxes?: ReadonlyArray<Mailbox> | undefined
    readonly messageCount?: number | undefined
  },
  signal: string
): Mailbox =>
  mailboxes?.find((mailbox) => mailbox.signal === signal) ??
    { signal, sent: messageCount, taken: messageCount, waiting: [] }
