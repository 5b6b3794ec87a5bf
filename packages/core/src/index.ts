export * as Storage from "./Storage.ts"
export { StorageError } from "./StorageError.ts"
