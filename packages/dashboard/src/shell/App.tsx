import { Component, type ReactNode, useEffect, useRef } from "react"
import { isLocked, signIn } from "../api/request.ts"
import { Form } from "../ui/Dialog.tsx"
import { TextField } from "../ui/Field.tsx"
import { Empty, Failed, Page } from "../ui/Page.tsx"
import { Toast } from "../ui/Toast.tsx"
import { hrefOf, useRoute } from "../util/route.ts"
import { sections } from "./sections.ts"
import { Sidebar } from "./Sidebar.tsx"

/** A page that cannot be drawn leaves the rest of the dashboard working. */
class Boundary extends Component<{ children: ReactNode }, { error?: Error | undefined }> {
  override state: { error?: Error | undefined } = {}

  static getDerivedStateFromError = (error: Error) => ({ error })

  override render(): ReactNode {
    if (!this.state.error) return this.props.children
    return (
      <Page title="Something went wrong">
        <Failed error={this.state.error} retry={() => this.setState({ error: undefined })} />
      </Page>
    )
  }
}

const NoPage = (): ReactNode => (
  <Page title="Not found">
    <Empty icon="search" title="There is no such page">
      <a className="button" href={hrefOf("")}>Go to the overview</a>
    </Empty>
  </Page>
)

const SignIn = (): ReactNode => (
  <main className="card sign-in">
    <h1 className="brand">Perdure</h1>
    <Form action="Sign in" onSubmit={(field) => signIn(field("key") ?? "")}>
      <TextField
        label="Secret key"
        hint="The key that the server was started with. It is kept until you close this tab."
        name="key"
        type="password"
        autoComplete="current-password"
        autoFocus
        required
      />
    </Form>
  </main>
)

const Shell = (): ReactNode => {
  const { section, id, params } = useRoute()
  const main = useRef<HTMLElement>(null)
  const { List = NoPage, Item = NoPage } = sections.find(({ path }) => path === section) ?? {}
  // A new page starts at its top, with the focus in it, as it would after a load.
  useEffect(() => {
    main.current!.scrollTo(0, 0)
    main.current!.focus()
  }, [section, id, params.cursor])
  return (
    <div className="shell">
      <button className="button skip" onClick={() => main.current!.focus()}>Skip to the page</button>
      <Sidebar />
      <main ref={main} tabIndex={-1}>
        <Boundary key={hrefOf(section, id)}>{id === undefined ? <List /> : <Item id={id} />}</Boundary>
      </main>
      <Toast />
    </div>
  )
}

export const App = (): ReactNode => isLocked.use() ? <SignIn /> : <Shell />
