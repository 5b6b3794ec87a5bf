import type { ReactNode } from "react"

const circle = "M14 8A6 6 0 1 1 2 8a6 6 0 0 1 12 0Z"

/** Each is one path, stroked on a grid of 16 by 16. */
const paths = {
  overview: "M2.5 13.5h11M4 11V8M8 11V3M12 11V6",
  runs: "M2.5 4h5M5.5 8h6M9.5 12h4",
  task: "M8 1.8 13.5 5v6L8 14.2 2.5 11V5ZM2.7 5.1 8 8l5.3-2.9M8 8v6",
  token: "M2 4h12v2.5a1.5 1.5 0 0 0 0 3V12H2V9.5a1.5 1.5 0 0 0 0-3ZM9.5 6v.5M9.5 9.5v.5",
  signal: "M2 3.5h12v9H2ZM2.3 4 8 8.5 13.7 4",
  loop: "M11 2l2 2-2 2M13 4H5.5A2.5 2.5 0 0 0 3 6.5v1M5 14l-2-2 2-2M3 12h7.5A2.5 2.5 0 0 0 13 9.5v-1",
  queue: "M8 2.5 14 5.5l-6 3-6-3ZM2 8.3l6 3 6-3M2 11l6 3 6-3",
  schedule: "M2.5 3.5h11v10h-11ZM2.5 6.5h11M5.5 2v2.5M10.5 2v2.5",
  executor: "M2.5 2.5h11V7h-11ZM2.5 9h11v4.5h-11ZM5 4.75h.1M5 11.25h.1",
  check: `${circle}M5.5 8.2l1.8 1.8 3.2-3.7`,
  cross: `${circle}M6 6l4 4M10 6l-4 4`,
  ban: `${circle}M3.8 3.8l8.4 8.4`,
  clock: `${circle}M8 4.8V8l2 1.3`,
  paused: `${circle}M6.5 6v4M9.5 6v4`,
  dots: `${circle}M5.4 8h.1M7.95 8h.1M10.5 8h.1`,
  spinner: "M14 8a6 6 0 1 1-6-6",
  alert: "M8 2.2 14.3 13H1.7ZM8 6.5v2.7M8 11.1v.1",
  step: "M8 3l5 5-5 5-5-5Z",
  undo: "M5.5 3 2.5 6l3 3M2.5 6h7.5a3.5 3.5 0 0 1 0 7H7",
  replay: "M13.5 2.5v3h-3M13.2 5.5A5.7 5.7 0 1 0 13.7 8.5",
  play: "M4.5 2.8v10.4L13 8Z",
  skip: "M3.5 3.3v9.4L10.5 8ZM12.8 3.3v9.4",
  branch: "M4 2.5V8a2.5 2.5 0 0 0 2.5 2.5H13M10.5 8l2.5 2.5-2.5 2.5",
  right: "M6 4l4 4-4 4",
  close: "M4 4l8 8M12 4l-8 8",
  copy: "M5.5 5.5h8v8h-8ZM10.5 3.5v-1h-8v8h1",
  search: "M11.5 7a4.5 4.5 0 1 1-9 0 4.5 4.5 0 0 1 9 0ZM10.3 10.3l3.2 3.2",
  sun:
    "M10.7 8a2.7 2.7 0 1 1-5.4 0 2.7 2.7 0 0 1 5.4 0ZM8 1.5v1M8 13.5v1M1.5 8h1M13.5 8h1M3.4 3.4l.7.7M11.9 11.9l.7.7M3.4 12.6l.7-.7M11.9 4.1l.7-.7",
  moon: "M13.5 9.5A5.8 5.8 0 0 1 6.5 2.5a5.8 5.8 0 1 0 7 7Z",
  contrast: `${circle}M8 2v12M8 5h3M8 8h4M8 11h3`,
  keyboard: "M1.5 4h13v8h-13ZM4.3 6.7h.1M8 6.7h.1M11.6 6.7h.1M5.5 9.5h5",
  lock: "M3.5 7h9v6.5h-9ZM5.5 7V5a2.5 2.5 0 0 1 5 0v2"
}

export type IconName = keyof typeof paths

export const Icon = ({ name }: { name: IconName }): ReactNode => (
  <svg className={`icon icon-${name}`} viewBox="0 0 16 16" aria-hidden>
    <path d={paths[name]} />
  </svg>
)
