import { unescape } from "node:querystring"

/** Says what is wrong with a URL, if anything, in words that hold no part of it. */
export const faultOf = (url: unknown): string | undefined => {
  const parts = typeof url === "string" ? /^postgres(?:ql)?:\/\/([^/?#]*)([^?#]*)(\?[^#]*)?(#.*)?$/s.exec(url) : null
  if (!parts) return "url must have the form postgres://user:password@host:5432/database."
  const [, authority = "", path = "", query = "", fragment] = parts
  // A password with a bare / ? or # is cut short there, and its pieces would show up as a host, port or database.
  const cut = path.includes("@") || fragment !== undefined || /[?&][^=&]*@/.test(query)
  // A socket's URL has a user and no host, which `pg` allows and `URL` does not.
  return cut || !URL.canParse(`postgres://${authority.replace(/@$/, "@socket")}`)
    ? "url is malformed. Check its host and port, and percent-encode any of / ? # @ in its user, password or database."
    : undefined
}

/** The passwords in a URL, as written and as meant. */
export const passwordsIn = (url: string): Array<string> =>
  [/^\w+:\/\/[^:/?#]*:([^/?#]*)@/.exec(url)?.[1], /[?&]password=([^&]*)/.exec(url)?.[1]]
    .flatMap((password) => password ? [password, unescape(password)] : [])
