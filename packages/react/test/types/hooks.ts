import { useRealtimeRun, useRunStream, useSignal, useWaitToken } from "perdure/react"
import { expectTypeOf } from "vitest"

const accessToken = "pat_"

expectTypeOf(useRealtimeRun("run", { accessToken }).run!.output).toBeUnknown()
expectTypeOf(useRealtimeRun<number>(undefined, { accessToken }).run!.output).toEqualTypeOf<number | undefined>()
expectTypeOf(useRealtimeRun("run", { accessToken }).run!.createdAt).toBeString()

const { complete, token } = useWaitToken<"yes" | "no">("token", { accessToken })

expectTypeOf(token!.value).toEqualTypeOf<"yes" | "no" | undefined>()
expectTypeOf(complete("yes")).toEqualTypeOf<Promise<boolean>>()
// @ts-expect-error The token does not take this value.
void complete("perhaps")

expectTypeOf(useRunStream<string>("run", "reply", { accessToken }).chunks).toEqualTypeOf<ReadonlyArray<string>>()
// @ts-expect-error The signal does not take this value.
void useSignal<string>("run", "message", { accessToken }).send(1)
