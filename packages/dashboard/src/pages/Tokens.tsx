import type { ReactNode } from "react"
import { get } from "../api/request.ts"
import type { Page as PageOf, Token } from "../api/types.ts"
import { useQuery } from "../api/useQuery.ts"
import { Pager, Search, SelectFilter, setFilter } from "../ui/Filters.tsx"
import { Empty, Loaded, Page } from "../ui/Page.tsx"
import { Status } from "../ui/Status.tsx"
import { type Column, Table } from "../ui/Table.tsx"
import { IdLink, None, Tags, Time } from "../ui/Text.tsx"
import { formatStatus } from "../util/format.ts"
import { hrefOf, navigate, queryOf, useRoute } from "../util/route.ts"

const tokenHref = ({ id }: { readonly id: string }): string => hrefOf("tokens", id)

const columns: ReadonlyArray<Column<Token>> = [
  {
    title: "Token",
    cell: ({ id, tags }) => (
      <>
        <IdLink section="tokens" id={id} />
        <small className="instead">
          <span>{tags.join(", ")}</span>
        </small>
      </>
    )
  },
  { title: "Status", cell: ({ status }) => <Status status={status} /> },
  { title: "Tags", kind: "minor fill", cell: ({ tags }) => <Tags section="tokens" tags={tags} /> },
  { title: "Made by", kind: "minor", cell: ({ runId }) => runId ? <IdLink section="runs" id={runId} /> : <None /> },
  {
    title: "Times out",
    kind: "minor number muted",
    cell: ({ status, timeoutAt }) => <Time at={status === "WAITING" ? timeoutAt : undefined} />
  },
  { title: "Created", kind: "number muted", cell: ({ createdAt }) => <Time at={createdAt} /> }
]

const statuses = ["WAITING", "COMPLETED", "FAILED", "TIMED_OUT"].map((status) =>
  [status, formatStatus(status)] as const
)

export const TokensPage = (): ReactNode => {
  const { params } = useRoute()
  const query = useQuery(queryOf(params), () => get<PageOf<Token>>("tokens", { limit: "50", ...params }), {
    every: 2000
  })
  return (
    <Page title="Tokens">
      <div className="toolbar">
        <Search
          label="Tag or token id"
          value={params.tag ?? ""}
          onSubmit={(text) => /^tok_\w{24}$/.test(text) ? navigate(tokenHref({ id: text })) : setFilter("tag", text)}
        />
        <SelectFilter name="status" label="Status" options={[["", "Any status"], ...statuses]} />
      </div>
      <Loaded query={query}>
        {({ items, nextCursor }) => (
          <>
            {items.length > 0
              ? <Table label="Tokens" items={items} columns={columns} keyOf={tokenHref} hrefOf={tokenHref} />
              : (
                <Empty icon="token" title={queryOf(params) ? "No tokens match" : "No tokens yet"}>
                  <p>
                    A run makes a token with <code>Token.create</code>{" "}
                    to wait for an approval or a webhook. You can complete it from here.
                  </p>
                </Empty>
              )}
            <Pager nextCursor={nextCursor} />
          </>
        )}
      </Loaded>
    </Page>
  )
}
