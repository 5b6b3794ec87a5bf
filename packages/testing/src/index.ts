export * as StorageConformance from "./StorageConformance.ts"
