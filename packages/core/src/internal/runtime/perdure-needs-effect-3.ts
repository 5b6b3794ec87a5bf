/**
 * Effect 4 lacks modules that Perdure imports, so Node.js gives up before any check of ours could run. Its error names
 * the file that imported the missing module. This file is loaded first so that its name is the one in that error.
 */
import "effect/FiberRefs"
