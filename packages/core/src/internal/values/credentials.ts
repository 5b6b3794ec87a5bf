/** Finds the credentials that the errors of HTTP clients and drivers carry. */

export const MASK = "***"

const HEADER = "(?:proxy-)?authorization|(?:set-)?cookie|x-api-key"
const SCHEME = "(?:bearer|basic|digest|token|negotiate|apikey|aws4-hmac-sha256) "

/** The spellings that nothing but a header has. */
const AS_HEADER = "Authorization|Cookie|[Pp]roxy-[Aa]uthorization|[Ss]et-[Cc]ookie|[Xx]-(?:api|Api|API)-[Kk]ey"
const QUOTE = `\\\\?["']`
/** What comes between a name and its quoted value in JSON, in a list of pairs, or as Node.js inspects it. */
const THEN_QUOTED = `(?:(?:${QUOTE})?(?::| =>)|${QUOTE},) ?(?:\\[ ?)?${QUOTE}`
const VALUE = `[^\\r\\n"'\\\\]+`

/** Each keeps its first group. */
const IN_TEXT = [
  /(:\/\/[^\s/:?#"]*:)[^\s/?#"]+(?=@)/g,
  // A password that should have been escaped is what makes a driver quote its URL. Digits alone are a port.
  /(:\/\/[^\s/:?#"@[]*:)(?!\d*[/?#])[^\s"@]{1,256}(?=@)/g,
  /([?&\s]password=)[^\s&#"']+/gi,
  new RegExp(`(\\n[ \\t>]{0,8}(?:${HEADER}): +)[^\\r\\n"'[]+(?=[\\r\\n]|$)`, "gi"),
  new RegExp(`(\\r\\n(?:${HEADER}): *)[^\\r\\n]+`, "gi"),
  new RegExp(`(\\bauthorization(?:${QUOTE})?[:=] ?(?:${QUOTE})?)${SCHEME}${VALUE}`, "gi"),
  new RegExp(`(\\b(?:${AS_HEADER})${THEN_QUOTED})${VALUE}`, "g"),
  new RegExp(`(\\b(?:${HEADER})(?<=headers\\W{1,6}[^{}]{0,500})${THEN_QUOTED})${VALUE}`, "gi"),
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

/** What a client makes a header of, or has parsed from a URL: `auth: "ann:secret"` or `auth: { password }`. */
export const isLogin = (name: unknown, value: string, owner: unknown): boolean =>
  name === "auth" ? /^[^\s:]*:[^\s/]/.test(value) : name === "password" && owner === "auth"
