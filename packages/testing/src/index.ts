export * as StorageConformance from "./StorageConformance.ts"
export * as TestExecutor from "./TestExecutor.ts"
