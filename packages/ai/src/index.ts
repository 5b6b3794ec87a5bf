export * as AiStream from "./AiStream.ts"
export * as AiTool from "./AiTool.ts"
