export * as AccessToken from "./AccessToken.ts"
export * from "./client.ts"
export * as Holds from "./Holds.ts"
export * as Server from "./Server.ts"
