const unsafe = /[\0\\\ud800-\udfff]/g

/** Makes any string fit to be searched and ordered by a storage. Distinct strings stay distinct. */
export const escape = (text: string): string =>
  text.replace(unsafe, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`)

export const unescape = (text: string): string =>
  text.replace(/\\u([0-9a-f]{4})/g, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))

export const compare = (a: string, b: string): number => a < b ? -1 : a > b ? 1 : 0

const encoder = new TextEncoder()

/** The size of `text` in UTF-8 if that is over `limit`. Short text is not measured. */
export const sizeOver = (text: string, limit: number): number | undefined => {
  if (text.length * 3 <= limit) return undefined
  const size = encoder.encode(text).length
  return size > limit ? size : undefined
}

/** A 64-bit digest that tells one run's payloads apart. Journals hold it, so it must never change. */
export const fingerprint = (text: string): string => {
  let low = 0x811c9dc5
  let high = text.length
  for (let i = 0; i < text.length; i++) {
    const code = text.charCodeAt(i)
    low = Math.imul(low ^ code, 0x01000193)
    high = Math.imul(high ^ code, 0x5bd1e995)
    high ^= high >>> 15
  }
  return `${(low >>> 0).toString(36)}.${(high >>> 0).toString(36)}`
}
