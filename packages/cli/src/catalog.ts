/**
 * Every command, in the order that help lists them. To add one, export a `Command.make` of the same name from a file
 * in `commands/`, and give it a line here.
 */
import { command, type Group, group } from "./internal/commandTree.ts"

const check = () => import("./commands/check.ts")
const init = () => import("./commands/init.ts")
const queues = () => import("./commands/queues.ts")
const repair = () => import("./commands/repair.ts")
const runs = () => import("./commands/runs.ts")
const serve = () => import("./commands/serve.ts")
const signals = () => import("./commands/signals.ts")
const tokens = () => import("./commands/tokens.ts")
const trigger = () => import("./commands/trigger.ts")
const upkeep = () => import("./commands/upkeep.ts")

export const catalog: Group = group(
  "Runs and manages durable tasks. Start with `perdure init`, or `perdure dev tasks.ts`.",
  {
    init: command(init, "init", "Write a small project, with a task and a test."),
    dev: command(serve, "dev", "Run a module's tasks, with the dashboard and the HTTP API."),
    worker: command(serve, "worker", "Run a module's tasks in production. It drains on SIGTERM."),
    check: command(
      check,
      "check",
      "Tell which runs in flight would diverge, warn or run a step again on a module's code. It starts no step and " +
        "writes nothing, but code outside steps does run."
    ),
    dashboard: command(serve, "dashboard", "Serve the dashboard and the HTTP API, with no task code."),
    migrate: command(upkeep, "migrate", "Create Perdure's tables, or bring them up to date."),
    trigger: command(trigger, "trigger", "Trigger a task, and print the id of the run or the batch."),
    runs: group("Find, watch, cancel and repair runs.", {
      list: command(runs, "list", "List runs, newest first."),
      count: command(runs, "count", "Count the runs that match."),
      failures: command(runs, "failures", "Group the runs that ended badly by task and error."),
      show: command(runs, "show", "Show a run's values, journal and logs, and what holds it."),
      watch: command(runs, "watch", "Follow a run to its end, and print its output."),
      cancel: command(repair, "cancel", "Cancel a run, or all that match, with unfinished descendants."),
      replay: command(repair, "replay", "Do a run again from the start, as a new run. Or all that match."),
      continue: command(repair, "continueRun", "Go on from where a run failed, as a new run. Or all that match."),
      reschedule: command(runs, "reschedule", "End a run's delay or backoff now, or move it."),
      settle: command(runs, "settle", "Let a run that has diverged go on.")
    }),
    signals: group("Send messages to runs.", {
      send: command(signals, "send", "Send a run a message, and print the run's id.")
    }),
    streams: group("Read what runs put out.", {
      follow: command(signals, "follow", "Print a run's stream, until the run ends.")
    }),
    tokens: group("List and complete wait tokens.", {
      list: command(tokens, "list", "List wait tokens, newest first."),
      complete: command(tokens, "complete", "Give a token its value, and wake the runs that wait for it.")
    }),
    queues: group("List, pause and resume queues.", {
      list: command(queues, "listQueues", "List queues, with their limits and their runs."),
      pause: command(queues, "pause", "Start no more runs from a queue. Those that are executing go on."),
      resume: command(queues, "resume", "End a queue's pause.")
    }),
    schedules: group("List schedules.", {
      list: command(queues, "listSchedules", "List schedules, with their next and last ticks.")
    }),
    prune: command(upkeep, "prune", "Delete old runs, with their journals, logs and tokens.")
  }
)
