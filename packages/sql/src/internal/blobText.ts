/** A text column can hold neither NUL nor a lone surrogate. A leading quote would be taken for the encoding below. */
const needsEncoding = /^"|[\0\p{Surrogate}]/u

/** Most text is stored as it is, and the rest as a JSON string. */
export const encodeBlob = (text: string): string => needsEncoding.test(text) ? JSON.stringify(text) : text

export const decodeBlob = (content: string): string => content.startsWith('"') ? JSON.parse(content) as string : content
