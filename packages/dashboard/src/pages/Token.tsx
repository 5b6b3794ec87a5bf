import { type ReactNode, useState } from "react"
import { get, path, send } from "../api/request.ts"
import type { Token } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { useValueField } from "../form/useValueField.tsx"
import { type Fields, Form } from "../ui/Dialog.tsx"
import { Choice } from "../ui/Field.tsx"
import { Loaded, Page, Trail } from "../ui/Page.tsx"
import { Status } from "../ui/Status.tsx"
import { Copy, Facts, IdLink, Moment, Tags } from "../ui/Text.tsx"
import { announce } from "../ui/Toast.tsx"
import { ErrorValue, Section, Value } from "../ui/Value.tsx"

const outcomes = {
  complete: { field: "value", label: "Value", action: "Complete token", done: "Token completed" },
  fail: { field: "error", label: "Error", action: "Fail token", done: "Token failed" }
}

/** Gives a token its outcome. */
export const TokenForm = ({ token, onClose }: { token: Token; onClose?: () => void }): ReactNode => {
  const [outcome, setOutcome] = useState<keyof typeof outcomes>("complete")
  const { field: name, label, action, done } = outcomes[outcome]
  const hint = "JSON, which every run that waits for the token gets. The first outcome stands."
  const input = useValueField({ label, hint, schema: outcome === "complete" ? token.schema : undefined })
  const submit = async (field: Fields): Promise<void> => {
    await send("POST", path`tokens/${token.id}/${outcome}`, { [name]: input.read(field) })
    announce(done)
  }
  return (
    <Form
      action={action}
      isDestructive={outcome === "fail"}
      // A token that validates refuses a bad value itself. Any other would close on it, and fail its run.
      warnings={token.validates ? undefined : input.warnings}
      onSubmit={submit}
      {...onClose && { onClose }}
    >
      {input.element}
      <div>
        <Choice
          label="Outcome"
          options={{ complete: "Complete", fail: "Fail" }}
          value={outcome}
          onChange={setOutcome}
        />
      </div>
    </Form>
  )
}

const Details = ({ token }: { token: Token }): ReactNode => (
  <div className="card panel">
    <Facts
      facts={{
        "Made by": token.runId && <IdLink section="runs" id={token.runId} />,
        Created: <Moment at={token.createdAt} />,
        "Times out": token.status === "WAITING" && (token.timeoutAt ? <Moment at={token.timeoutAt} /> : "Never"),
        "A bad value": token.status === "WAITING" && token.schema &&
          (token.validates ? "Is refused, and the token stays open" : "Closes the token, and fails what waits for it"),
        Closed: token.closedAt && <Moment at={token.closedAt} />,
        Tags: token.tags.length > 0 && <Tags section="tokens" tags={token.tags} />
      }}
    />
    {token.url && token.status === "WAITING" && (
      <Section title="Callback address" action={<Copy text={token.url} what="address" />}>
        <pre className="code">{token.url}</pre>
        <p className="faint">Anyone who has it can complete the token, with a POST of JSON.</p>
      </Section>
    )}
    <Value title="Value" value={token.value} />
    <ErrorValue error={token.error} />
  </div>
)

export const TokenPage = ({ id }: { id: string }): ReactNode => {
  const query = useQuery(id, () => get<Token>(path`tokens/${id}`), { every: 2000 })
  return (
    <Page
      title="Token"
      trail={<Trail section="tokens" title="Tokens" id={id} />}
      badge={query.data && <Status status={query.data.status} isPill />}
    >
      <Loaded query={query}>
        {(token) => (
          <div className="columns">
            <Details token={token} />
            {token.status === "WAITING" && (
              <div className="card panel">
                <TokenForm token={token} />
              </div>
            )}
          </div>
        )}
      </Loaded>
    </Page>
  )
}
