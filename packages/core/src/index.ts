export * as MemoryStorage from "./MemoryStorage.ts"
export * as Storage from "./Storage.ts"
export { StorageError } from "./StorageError.ts"
