/**
 * - `active`: the executor holds the run.
 * - `parking`: it has asked to park the run, and has no answer yet.
 * - `parked`: it has let go of the run, whose fibers are still in memory.
 * - `waking`: the run is parked, and one of its own branches has asked for it to be claimed again.
 * - `over`: the run has ended, gone cold, been handed back or been lost. This is for good.
 */
type Phase = "active" | "parking" | "parked" | "waking" | "over"

/** Where a session stands. Only the events below change it. */
export class SessionState {
  #phase: Phase = "active"
  #epoch: number
  #work = 0
  #deliveryPauses = 0
  #isReplaying = false
  #isWindingDown = false
  #isCleaningUp = false

  constructor(epoch: number) {
    this.#epoch = epoch
  }

  get phase(): Phase {
    return this.#phase
  }

  get isActive(): boolean {
    return this.#phase === "active"
  }

  get isParked(): boolean {
    return this.#phase === "parked" || this.#phase === "waking"
  }

  get isOver(): boolean {
    return this.#phase === "over"
  }

  /** Of the latest claim. */
  get epoch(): number {
    return this.#epoch
  }

  /** Whether a step, hook, read or write is under way. The run does not park until they are done. */
  get isBusy(): boolean {
    return this.#work > 0
  }

  /** Whether the last result has yet to reach the run's code, so that the next must wait. */
  get isDeliveryPaused(): boolean {
    return this.#deliveryPauses > 0
  }

  /** Whether the run is going over ground that an earlier execution covered. */
  get isReplaying(): boolean {
    return this.#isReplaying
  }

  /** Whether an interrupted body is running its finalizers, which has a deadline that a park would lose. */
  get isWindingDown(): boolean {
    return this.#isWindingDown
  }

  /** Whether the session's writes are part of cleaning up after a cancel. */
  get isCleaningUp(): boolean {
    return this.#isCleaningUp
  }

  replayBegan(): void {
    this.#isReplaying = true
  }

  replayEnded(): void {
    this.#isReplaying = false
  }

  workBegan(pausesDelivery = false): void {
    this.#work++
    if (pausesDelivery) this.#deliveryPauses++
  }

  workEnded(pausedDelivery = false): void {
    this.#work--
    if (pausedDelivery) this.#deliveryPauses--
  }

  parkRequested(): void {
    this.#phase = "parking"
  }

  parkAnswered(isParked: boolean): void {
    this.#phase = isParked ? "parked" : "active"
  }

  wakeRequested(): void {
    this.#phase = "waking"
  }

  claimedAgain(epoch: number): void {
    this.#phase = "active"
    this.#epoch = epoch
  }

  windDownBegan(): void {
    this.#isWindingDown = true
    this.#isReplaying = false
  }

  windDownEnded(): void {
    this.#isWindingDown = false
  }

  cleanupBegan(): void {
    this.#isCleaningUp = true
  }

  ended(): void {
    this.#phase = "over"
  }
}
