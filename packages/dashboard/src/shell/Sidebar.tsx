import { Fragment, type ReactNode, useLayoutEffect, useState } from "react"
import { secretKey, signOut } from "../api/request.ts"
import { Dialog } from "../ui/Dialog.tsx"
import { Icon, type IconName } from "../ui/Icon.tsx"
import { useShortcuts } from "../util/keys.ts"
import { hrefOf, navigate, useRoute } from "../util/route.ts"
import { makeSavedStore } from "../util/store.ts"
import { sections } from "./sections.ts"

const theme = makeSavedStore("localStorage", "perdure.theme")

const Tool = ({ icon, label, onClick }: { icon: IconName; label: string; onClick: () => void }): ReactNode => (
  <button className="icon-button" aria-label={label} title={label} onClick={onClick}>
    <Icon name={icon} />
  </button>
)

const ThemeSwitch = (): ReactNode => {
  const current = theme.use() ?? "system"
  useLayoutEffect(() => void (document.documentElement.dataset.theme = current), [current])
  const [icon, next] = current === "dark"
    ? ["moon", "light"] as const
    : current === "light"
    ? ["sun", undefined] as const
    : ["contrast", "dark"] as const
  return <Tool icon={icon} label={`Theme: ${current}`} onClick={() => theme.set(next)} />
}

const shortcuts = [
  ...sections.map(({ title, key }) => [`Go to ${title.toLowerCase()}`, `g ${key}`] as const),
  ["Search or filter", "/"],
  ["Next row, previous row", "j k"],
  ["Open the row", "Enter"],
  ["Newer page, older page", "[ ]"],
  ["Fold, unfold a row of the timeline", "← →"],
  ["Switch between timeline and logs", "l"],
  ["Cancel, replay, continue the run", "x r c"],
  ["Submit a form", "Ctrl Enter"]
] as const

const Shortcuts = (): ReactNode => {
  const [isOpen, setOpen] = useState(false)
  useShortcuts({
    "?": () => setOpen(true),
    ...Object.fromEntries(sections.map(({ path, key }) => [`g ${key}`, () => navigate(hrefOf(path))]))
  })
  return (
    <>
      <Tool icon="keyboard" label="Keyboard shortcuts" onClick={() => setOpen(true)} />
      {isOpen && (
        <Dialog title="Keyboard shortcuts" onClose={() => setOpen(false)}>
          <dl className="shortcuts">
            {shortcuts.map(([action, keys]) => (
              <Fragment key={action}>
                <dt>{action}</dt>
                <dd>{keys.split(" ").map((key) => <kbd key={key}>{key}</kbd>)}</dd>
              </Fragment>
            ))}
          </dl>
        </Dialog>
      )}
    </>
  )
}

export const Sidebar = (): ReactNode => {
  const { section } = useRoute()
  return (
    <aside className="sidebar">
      <span className="brand">Perdure</span>
      <nav aria-label="Sections">
        {sections.map(({ path, title, icon }) => (
          <a key={path} href={hrefOf(path)} aria-current={path === section ? "page" : undefined}>
            <Icon name={icon} />
            {title}
          </a>
        ))}
      </nav>
      <footer>
        <ThemeSwitch />
        <Shortcuts />
        {secretKey.use() && <Tool icon="lock" label="Sign out" onClick={signOut} />}
      </footer>
    </aside>
  )
}
