"use client"

export { type Connection, RequestError } from "./Connection.ts"
export { type RealtimeRun, type RealtimeRunOptions, type Run, useRealtimeRun } from "./useRealtimeRun.ts"
export { type RunStream, useRunStream } from "./useRunStream.ts"
export { type Signal, useSignal } from "./useSignal.ts"
export { type Token, useWaitToken, type WaitToken, type WaitTokenOptions } from "./useWaitToken.ts"
