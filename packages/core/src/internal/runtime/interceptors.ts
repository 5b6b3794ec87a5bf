/** The clock, random source, logger and tracer that runs get. One of each serves all of an executor's runs. */
import * as Arr from "effect/Array"
import * as Cause from "effect/Cause"
import * as Chunk from "effect/Chunk"
import * as Clock from "effect/Clock"
import * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberRefs from "effect/FiberRefs"
import * as HashMap from "effect/HashMap"
import * as Logger from "effect/Logger"
import * as Random from "effect/Random"
import * as Tracer from "effect/Tracer"
import { currentFiber } from "./fiber.ts"
import type { FiberLocal } from "./local.ts"

type Attributes = Readonly<Record<string, unknown>>

export interface LogEvent {
  readonly at: number
  readonly level: string
  /** What was logged, and then the cause as text, if there is one. */
  readonly parts: () => ReadonlyArray<unknown>
  readonly annotations: Iterable<readonly [string, unknown]>
}

export interface EndedSpan {
  readonly isSuccess: boolean
  readonly millis: number
  readonly attributes: Iterable<readonly [string, unknown]>
}

export interface SpanObserver {
  readonly attributes: Attributes
  /** Says whether the span is to be exported. */
  readonly ended: (span: EndedSpan) => boolean
}

/** What the engine does when a run uses one of them. `Owner` is what a run's fibers have in `owner`. */
export interface Interceptors<Owner> {
  readonly owner: FiberLocal<Owner>
  /** `source` names what is read, with its arguments. The value is plain JSON. */
  readonly read: <A>(source: string, fresh: Effect.Effect<A>) => Effect.Effect<A>
  /** For whole milliseconds, at least one. */
  readonly sleep: (millis: number) => Effect.Effect<void>
  /** Gives annotations to add to the line, or nothing to drop it. */
  readonly log: (owner: Owner, event: LogEvent) => Attributes | undefined
  readonly span: (owner: Owner, name: string) => SpanObserver | undefined
}

export const interceptedClock = <Owner>(base: Clock.Clock, { read, sleep }: Interceptors<Owner>): Clock.Clock => ({
  [Clock.ClockTypeId]: Clock.ClockTypeId,
  unsafeCurrentTimeMillis: () => base.unsafeCurrentTimeMillis(),
  unsafeCurrentTimeNanos: () => base.unsafeCurrentTimeNanos(),
  currentTimeMillis: read("millis", base.currentTimeMillis),
  currentTimeNanos: Effect.map(read("nanos", Effect.map(base.currentTimeNanos, String)), BigInt),
  sleep: (duration) => {
    const millis = Math.ceil(Duration.toMillis(duration))
    return millis === 0 ? base.sleep(duration) : sleep(millis)
  }
})

export const interceptedRandom = <Owner>(base: Random.Random, { read }: Interceptors<Owner>): Random.Random => ({
  [Random.RandomTypeId]: Random.RandomTypeId,
  next: read("next", base.next),
  nextBoolean: read("boolean", base.nextBoolean),
  nextInt: read("int", base.nextInt),
  nextRange: (min, max) => read(`range ${min} ${max}`, base.nextRange(min, max)),
  nextIntBetween: (min, max) => read(`int ${min} ${max}`, base.nextIntBetween(min, max)),
  shuffle: (elements) =>
    Effect.suspend(() => {
      const all = [...elements]
      const order = read(`shuffle ${all.length}`, Effect.map(base.shuffle(all.keys()), Chunk.toArray))
      return Effect.map(order, (order) => Chunk.unsafeFromArray(order.map((index) => all[index]!)))
    })
})

export const interceptedLogger = <Owner>(
  loggers: Iterable<Logger.Logger<unknown, unknown>>,
  interceptors: Interceptors<Owner>
): Logger.Logger<unknown, void> =>
  Logger.make((options) => {
    const { date, logLevel, message, cause } = options
    const owner = FiberRefs.getOrDefault(options.context, interceptors.owner.ref)
    const added = owner === undefined ? {} : interceptors.log(owner, {
      at: date.getTime(),
      level: logLevel.label,
      parts: () => [...Arr.ensure(message), ...Cause.isEmpty(cause) ? [] : [Cause.pretty(cause)]],
      annotations: options.annotations
    })
    if (!added) return
    const annotations = HashMap.union(HashMap.fromIterable(Object.entries(added)), options.annotations)
    for (const logger of loggers) logger.log({ ...options, annotations })
  })

export const interceptedTracer = <Owner>(base: Tracer.Tracer, interceptors: Interceptors<Owner>): Tracer.Tracer =>
  Tracer.make({
    context: base.context.bind(base),
    span: (name, parent, context, links, startTime, kind, options) => {
      const span = base.span(name, parent, context, links, startTime, kind, options)
      const owner = interceptors.owner.of(currentFiber())
      const observer = owner === undefined ? undefined : interceptors.span(owner, name)
      if (!observer) return span
      for (const [key, value] of Object.entries(observer.attributes)) span.attribute(key, value)
      const end = span.end.bind(span)
      // A span that is never ended is never exported.
      span.end = (endTime, exit) => {
        const millis = Number(endTime - startTime) / 1e6
        if (observer.ended({ isSuccess: Exit.isSuccess(exit), millis, attributes: span.attributes })) end(endTime, exit)
      }
      return span
    }
  })
