/**
 * The SQL storage that `perdure/sqlite` and `perdure/postgres` share. Applications use one of those. This module is
 * for bringing the storage to another SQL database or driver.
 *
 * @module
 */
export type { Column, Dialect, Field, Lookup, Value, Write } from "./Dialect.ts"
export { allHints, type Driver, type Hosting, type Row, type Session } from "./Driver.ts"
export * as RealTime from "./RealTime.ts"
export * as SqlStorage from "./SqlStorage.ts"
export * as Statement from "./Statement.ts"
