/** Perdure's own package.json. */
import { createRequire } from "node:module"

interface Manifest {
  readonly version: string
  readonly exports: Readonly<Record<string, unknown>>
  readonly devDependencies: Readonly<Record<string, string>>
  readonly peerDependencies: Readonly<Record<string, string>>
}

export const manifest = createRequire(import.meta.url)("perdure/package.json") as Manifest
