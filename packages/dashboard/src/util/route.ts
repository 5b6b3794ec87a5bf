/** The page and its filters live after the `#` of the address, so any view can be linked to, under any mount path. */
import { makeStore } from "./store.ts"

export type Params = Readonly<Record<string, string | undefined>>

export interface Route {
  readonly section: string
  readonly id: string | undefined
  readonly params: Params
}

const decode = (text: string): string => {
  try {
    return decodeURIComponent(text)
  } catch {
    return text
  }
}

const read = (): Route => {
  const [, section = "", id, query] = /^#?\/?([^/?]*)\/?([^?]+)?(\?.*)?$/.exec(location.hash) ?? []
  return { section, id: id && decode(id), params: Object.fromEntries(new URLSearchParams(query)) }
}

const route = makeStore(read())

addEventListener("hashchange", () => route.set(read()))

export const useRoute: () => Route = route.use

/** With its `?`, and without the parameters that are empty. */
export const queryOf = (params: Params): string => {
  const query = String(new URLSearchParams(Object.entries(params).flatMap(([k, v]) => v ? [[k, v]] : [])))
  return query && `?${query}`
}

export const hrefOf = (section: string, id?: string, params: Params = {}): string =>
  `#/${section}${id === undefined ? "" : `/${encodeURIComponent(id)}`}${queryOf(params)}`

export const runsHref = (filter: Params): string => hrefOf("runs", undefined, filter)

export const navigate = (href: string): void => location.assign(href)

/** Changes some parameters of this page. With `replace`, the back button skips the change. */
export const setParams = (changes: Params, mode: "push" | "replace" = "push"): void => {
  const { section, id, params } = route.get()
  history[`${mode}State`](null, "", hrefOf(section, id, { ...params, ...changes }))
  route.set(read())
}
