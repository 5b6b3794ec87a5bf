import type { ComponentType } from "react"
import { ExecutorsPage } from "../pages/Executors.tsx"
import { OverviewPage } from "../pages/Overview.tsx"
import { QueuesPage } from "../pages/Queues.tsx"
import { RunsPage } from "../pages/Runs.tsx"
import { SchedulesPage } from "../pages/Schedules.tsx"
import { TaskPage, TasksPage } from "../pages/Tasks.tsx"
import { TokenPage } from "../pages/Token.tsx"
import { TokensPage } from "../pages/Tokens.tsx"
import { RunPage } from "../run/RunPage.tsx"
import type { IconName } from "../ui/Icon.tsx"

export interface Section {
  readonly path: string
  readonly title: string
  readonly icon: IconName
  /** The key that goes there, after `g`. */
  readonly key: string
  readonly List: ComponentType
  readonly Item?: ComponentType<{ id: string }>
}

export const sections: ReadonlyArray<Section> = [
  { path: "", title: "Overview", icon: "overview", key: "o", List: OverviewPage },
  { path: "runs", title: "Runs", icon: "runs", key: "r", List: RunsPage, Item: RunPage },
  { path: "tasks", title: "Tasks", icon: "task", key: "t", List: TasksPage, Item: TaskPage },
  { path: "tokens", title: "Tokens", icon: "token", key: "k", List: TokensPage, Item: TokenPage },
  { path: "queues", title: "Queues", icon: "queue", key: "q", List: QueuesPage },
  { path: "schedules", title: "Schedules", icon: "schedule", key: "s", List: SchedulesPage },
  { path: "executors", title: "Executors", icon: "executor", key: "e", List: ExecutorsPage }
]
