export * as HttpRetry from "./HttpRetry.ts"
