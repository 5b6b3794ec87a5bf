/**
 * The one seam to Effect's runtime and to the drivers' insides. Nothing outside this folder touches a fiber's fields, a
 * `FiberRef`, a `Runtime`, a `Scheduler` or the default services, so a port to another major version replaces only this.
 * Perdure's other packages import what is listed here as `#runtime`, which is not public.
 */
export { pgClientOf, wrapStatements } from "./drivers.ts"
export { exitOf, inheritFrom, interruptSoon, onExit, servicesOf, withFiber } from "./fiber.ts"
export { Runner } from "./runner.ts"
export { interceptingTasks, interceptTasksInScope, type TaskInterceptor } from "./scheduler.ts"
