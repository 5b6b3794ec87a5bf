export * as AiTool from "./AiTool.ts"
