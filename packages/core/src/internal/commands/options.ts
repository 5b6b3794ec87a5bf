/** Checks the options of a trigger. Everything here throws Perdure's errors. */
import { InvalidValue } from "../../Errors.ts"
import type { IdempotencyOptions, TriggerOptions } from "../../types/Task.ts"
import { type Json, metadataTooLarge, type MetadataValue } from "../state/metadata.ts"
import { idempotencyKey, recordKey } from "../state/records.ts"
import type { RunSettings } from "../state/run.ts"
import type { Idempotency } from "../transitions/idempotency.ts"
import type { Debounce } from "../transitions/trigger.ts"
import * as check from "../util/check.ts"
import { type DurationInput, limitToMillis, toMillis } from "../util/duration.ts"
import { invalidOption, show } from "../util/refusal.ts"
import { escape } from "../util/text.ts"
import { isJson } from "../values/richJson.ts"

const DEFAULT_KEY_TTL = 30 * 86_400_000

/** `runId` is the run that is calling, if one is. */
export const idempotencyOf = (
  of: "run" | "token" | "timer" | "message",
  task: string,
  runId: string | undefined,
  options: IdempotencyOptions
): Idempotency | undefined => {
  if (options.idempotencyKey === undefined) return undefined
  const scope = check.oneOf("idempotencyKeyScope", options.idempotencyKeyScope ?? "global", ["global", "run"])
  if (scope === "run" && runId === undefined) {
    throw invalidOption("idempotencyKeyScope", `"global" outside a run`, scope)
  }
  const key = check.key("idempotencyKey", options.idempotencyKey)
  return {
    key: idempotencyKey(of, task, scope === "run" ? runId : undefined, key),
    ttl: toMillis("idempotencyKeyTTL", options.idempotencyKeyTTL ?? DEFAULT_KEY_TTL, 1)
  }
}

export const timeOf = (option: string, when: DurationInput | Date, now: number): number =>
  when instanceof Date ? check.time(option, when) : now + toMillis(option, when)

export const debounceOf = (task: string, { debounce, delay }: TriggerOptions): Debounce | undefined => {
  if (debounce === undefined) return undefined
  if (delay !== undefined) throw invalidOption("delay", "left out when `debounce` is given, which has its own", delay)
  return {
    key: recordKey("debounce", task, check.key("debounce.key", check.object("debounce", debounce).key)),
    delay: toMillis("debounce.delay", debounce.delay, 1),
    maxDelay: limitToMillis("debounce.maxDelay", debounce.maxDelay ?? Infinity),
    mode: check.oneOf("debounce.mode", debounce.mode ?? "leading", ["leading", "trailing"])
  }
}

/** A copy, so that what is stored does not depend on what the caller does next. */
export const jsonOf = (what: string, value: unknown): Json => {
  if (isJson(value)) return JSON.parse(JSON.stringify(value)) as Json
  throw new InvalidValue({ message: `Metadata must be plain JSON, but ${what} is ${show(value)}. Convert it first.` })
}

export const metadataOf = (value: object): MetadataValue => {
  const copy = jsonOf("the metadata", check.object("metadata", value)) as MetadataValue
  const refusal = metadataTooLarge(JSON.stringify(copy))
  if (refusal) throw refusal
  return copy
}

const storedLimit = (option: string, limit: DurationInput | undefined): number | undefined => {
  const millis = check.optional(limit, (given) => limitToMillis(option, given))
  return millis === Infinity ? 0 : millis
}

const singletonOf = ({ singleton, debounce }: TriggerOptions): RunSettings["singleton"] => {
  if (singleton === undefined) return undefined
  if (debounce !== undefined) throw invalidOption("debounce", "left out when `singleton` is given", debounce)
  return {
    key: check.key("singleton.key", check.object("singleton", singleton).key),
    mode: check.oneOf("singleton.mode", singleton.mode ?? "skip", ["skip", "replace"])
  }
}

/** The settings that come straight from options, laid over `base`. */
export const withOptions = (base: RunSettings, options: TriggerOptions): RunSettings => ({
  ...base,
  key: check.optional(options.concurrencyKey, (key) => escape(check.key("concurrencyKey", key))) ?? base.key,
  machine: check.optional(options.machine, (machine) => check.name("machine", machine, 64)) ?? base.machine,
  tags: check.optional(options.tags, check.tags) ?? base.tags,
  priority: check.optional(options.priority, (priority) => toMillis("priority", priority)) ?? base.priority,
  ttl: check.optional(options.ttl, (ttl) => toMillis("ttl", ttl, 1)) ?? base.ttl,
  maxDuration: storedLimit("maxDuration", options.maxDuration) ?? base.maxDuration,
  timeout: storedLimit("timeout", options.timeout) ?? base.timeout,
  singleton: singletonOf(options) ?? base.singleton,
  idempotencyKey: options.idempotencyKey
})
