/** Finds the credentials that the errors of HTTP clients and drivers carry. */

export const MASK = "***"

const HEADER = "(?:proxy-)?authorization|(?:set-)?cookie|x-api-key"
const SCHEME = "(?:bearer|basic|digest|token|negotiate|apikey|aws4-hmac-sha256) "

/** Each keeps its first group. */
const IN_TEXT = [
  /(:\/\/[^\s/:?#"]*:)[^\s/?#"]+(?=@)/g,
  /([?&]password=)[^\s&#"']+/gi,
  new RegExp(`(\\r\\n(?:${HEADER}): *)[^\\r\\n]+`, "gi"),
  new RegExp(`(\\bauthorization\\\\?["']?: ?\\\\?["']?)${SCHEME}[^\\r\\n"'\\\\]+`, "gi"),
  /(\bcookie\\?["']?: ?\[?\\?["']?)[\w.-]{1,256}=[^\r\n"'\\]+/gi
]

/** Masks the password of each URL, and each header that is written out. */
export const maskText = (text: string): string =>
  IN_TEXT.reduce((masked, pattern) => masked.replace(pattern, `$1${MASK}`), text)

const IS_HEADER = new RegExp(`^(?:${HEADER})$`, "i")
const IS_CREDENTIAL = new RegExp(`^(?:${SCHEME}|[\\w.-]+=)`, "i")

/** A payment's `authorization` is no header. So it must be among headers, or be named or valued as only one would be. */
export const isSecretHeader = (name: unknown, value: string, isAmongHeaders: boolean): boolean =>
  typeof name === "string" && IS_HEADER.test(name) &&
  (isAmongHeaders || /^[A-Z]|-/.test(name) || IS_CREDENTIAL.test(value))
