import * as OldSchema from "@effect/schema/Schema"
import { expect, it } from "@effect/vitest"
import { Type } from "@sinclair/typebox"
import { TypeCompiler } from "@sinclair/typebox/compiler"
import { asSchema, generateText, type ModelMessage, stepCountIs, type Tool } from "ai"
import * as mocks from "ai/test"
import { type } from "arktype"
import { Data, Deferred, Effect, Schema } from "effect"
import { InvalidOption, Runs, Step, Task, type Validator } from "perdure"
import { AiTool } from "perdure/ai"
import * as S from "superstruct"
import * as z from "zod"
import { reply } from "../../../examples/agent/model.ts"
import { onEveryStorage, startExecutor, statusOf } from "../../../test/support/engine.ts"

const description = "Doubles a number"
const payload = z.object({ n: z.number().transform((n) => n * 2) })
const Double = Task.make({ id: "double", description, payload, run: ({ n }) => Effect.succeed({ doubled: n }) })
const Echo = Task.make({ id: "echo", description, payload, run: () => AiTool.currentCall })

/** Has a model call the tool once, and gives what the model was offered and what it was told. */
const converse = async (
  tool: Tool,
  input: unknown,
  options: { messages?: Array<ModelMessage>; abortSignal?: AbortSignal } = {}
) => {
  const model = new mocks.MockLanguageModelV3({
    doGenerate: [
      reply({ type: "tool-call", toolCallId: "call-1", toolName: "tool", input: JSON.stringify(input) }),
      reply({ type: "text", text: "done" })
    ]
  })
  const messages = options.messages ?? [{ role: "user", content: "Go" }]
  const { response, steps } = await generateText({
    model,
    tools: { tool },
    stopWhen: stepCountIs(2),
    ...options,
    messages
  })
  const [first, second] = model.doGenerateCalls
  const told: any = second?.prompt.at(-1)!.content[0]
  return {
    offered: first!.tools![0],
    told: told?.output,
    output: steps[0]!.toolResults[0]?.output,
    replies: steps.length > 1 ? steps[0]!.response.messages : response.messages
  }
}

const ask = (...args: Parameters<typeof converse>) => Effect.promise(() => converse(...args))

onEveryStorage("a task as a tool", (test) => {
  test("is offered with its description and schema, and gives its output, transformed once", function*() {
    yield* startExecutor({ tasks: [Double] })
    const { offered, told } = yield* ask(yield* AiTool.make(Double), { n: 2 })
    expect(offered).toMatchObject({
      description,
      inputSchema: { properties: { n: { type: "number" } }, required: ["n"] }
    })
    expect(told).toEqual({ type: "json", value: { doubled: 4 } })
  })

  test("can give the model something else than its output, and takes trigger options", function*() {
    yield* startExecutor({ tasks: [Double] })
    const tool = yield* AiTool.make(Double, {
      toModelOutput: ({ output }) => ({ type: "text", value: `It is ${output.doubled}` }),
      trigger: ({ n }, { toolCallId }) => ({ tags: [toolCallId], metadata: { n } })
    })
    expect(yield* ask(tool, { n: 2 })).toMatchObject({
      told: { type: "text", value: "It is 4" },
      output: { doubled: 4 }
    })
    expect((yield* Runs.page({ tag: "call-1" })).items).toMatchObject([{ metadata: { n: 2 } }])
  })

  test("gives the model JSON whatever its output holds, so the conversation can go on", function*() {
    const output = {
      at: new Date(0),
      big: 2n ** 70n,
      map: new Map([[1, new Set(["a", undefined])]]),
      bytes: new Uint8Array([97]),
      ratio: NaN,
      error: new RangeError("far"),
      missing: undefined
    }
    const value = {
      at: "1970-01-01T00:00:00.000Z",
      big: "1180591620717411303424",
      map: [[1, ["a", null]]],
      bytes: "YQ==",
      ratio: "NaN",
      error: { name: "RangeError", message: "far" }
    }
    const Rich = Task.make({
      id: "rich",
      description,
      payload,
      run: ({ n }) => Effect.succeed([output, undefined, "a"][n / 2])
    })
    yield* startExecutor({ tasks: [Rich] })
    const tool = yield* AiTool.make(Rich)
    const own = yield* AiTool.make(Rich, { toModelOutput: ({ output }) => ({ type: "json", value: output as never }) })
    for (const each of [tool, own]) {
      const first = yield* ask(each, { n: 0 })
      expect([first.told, first.output.at]).toEqual([{ type: "json", value }, new Date(0)])
      const messages = [{ role: "user", content: "Go" }, ...first.replies]
      expect((yield* ask(each, { n: 1 }, { messages })).told).toEqual({ type: "json", value: null })
    }
    expect((yield* ask(tool, { n: 2 })).told).toEqual({ type: "text", value: "a" })
  })

  test("takes a payload that is not a plain object as its `input`, or bare", function*() {
    const payload = Schema.Union(Schema.String, Schema.Struct({ input: Schema.Number }))
    const Say = Task.make({ id: "say", description, payload, run: (given) => Effect.succeed([given]) })
    yield* startExecutor({ tasks: [Say] })
    const tool = yield* AiTool.make(Say)
    for (const given of ["Oslo", { input: 1 }]) {
      for (const input of [{ input: given }, given]) expect((yield* ask(tool, input)).output).toEqual([given])
    }
    expect((yield* ask(tool, { input: true })).told.type).toBe("error-text")
  })

  test("reads the call's id and messages, unless they are kept from it", function*() {
    yield* startExecutor({ tasks: [Echo] })
    const image = (data: Uint8Array | string): ModelMessage => ({
      role: "user",
      content: [{ type: "image", image: data }]
    })
    const { output } = yield* ask(yield* AiTool.make(Echo), { n: 1 }, { messages: [image(Buffer.from("abc"))] })
    expect(output).toEqual({ toolCallId: "call-1", messages: [image("YWJj")], omittedMessages: 0 })
    const blind = yield* AiTool.make(Echo, { includeMessages: false })
    expect((yield* ask(blind, { n: 1 })).output).toMatchObject({ toolCallId: "call-1", messages: [] })
    expect(yield* Echo.triggerAndWait({ n: 1 })).toBeUndefined()
  })

  test("gets the latest messages of a conversation that is too long to store", function*() {
    yield* startExecutor({ tasks: [Echo] })
    const messages = ["a", "b", "c", "d"].map((letter): ModelMessage => ({
      role: "user",
      content: letter.repeat(80_000)
    }))
    const { output } = yield* ask(yield* AiTool.make(Echo), { n: 1 }, { messages })
    expect(output).toMatchObject({ messages: messages.slice(2), omittedMessages: 2 })
  })

  test("tells the model of bad input without making a run, and of a failed run", function*() {
    class Declined extends Data.TaggedError("Declined")<{ reason: string }> {}
    const Fails = Task.make({
      id: "fails",
      description,
      payload,
      run: () => Effect.as(new Declined({ reason: "no funds" }), 1)
    })
    yield* startExecutor({ tasks: [Fails] })
    const tool = yield* AiTool.make(Fails)
    expect((yield* ask(tool, { n: "two" })).told).toEqual({ type: "error-text", value: expect.stringContaining("n: ") })
    expect((yield* Runs.page()).items).toEqual([])
    expect((yield* ask(tool, { n: 2 })).told).toEqual({
      type: "error-text",
      value: expect.stringContaining("no funds")
    })
  })

  test("has its run canceled when the call is aborted", function*() {
    const running = yield* Deferred.make<string>()
    const Hangs = Task.make({
      id: "hangs",
      description,
      payload,
      run: (_, { runId }) => Effect.zipRight(Deferred.succeed(running, runId), Effect.as(Effect.never, 1))
    })
    yield* startExecutor({ tasks: [Hangs] })
    const controller = new AbortController()
    const ended = converse(yield* AiTool.make(Hangs), { n: 1 }, { abortSignal: controller.signal }).catch(() => {})
    const runId = yield* running
    controller.abort()
    yield* Effect.promise(() => ended)
    expect(yield* statusOf(runId)).toBe("CANCELED")
  })

  test("makes no run while its call needs approval", function*() {
    const { told } = yield* ask(yield* AiTool.make(Double, { needsApproval: ({ n }) => n > 100 }), { n: 101 })
    expect(told).toBeUndefined()
    expect((yield* Runs.page()).items).toEqual([])
  })

  test("works inside a step", function*() {
    const Chat = Task.make({
      id: "chat",
      includes: [Double],
      run: () => Step.run("chat", Effect.flatMap(AiTool.make(Double), (tool) => ask(tool, { n: 4 })))
    })
    yield* startExecutor({ tasks: [Chat] })
    expect((yield* Chat.triggerAndWait()).output).toEqual({ doubled: 8 })
  })
})

const taskOf = (payload: Validator.Validator | undefined) => Task.make({ id: "a", description, payload })

it.each([
  ["effect/Schema", Schema.Struct({ n: Schema.Number })],
  ["@effect/schema", OldSchema.Struct({ n: OldSchema.Number })],
  ["ArkType", type({ n: "number" })],
  ["TypeBox", TypeCompiler.Compile(Type.Object({ n: Type.Number() }))]
])("takes the JSON Schema from %s", async (_, payload) => {
  expect(await asSchema(AiTool.declare(taskOf(payload)).inputSchema).jsonSchema)
    .toMatchObject({ type: "object", properties: { n: { type: "number" } }, required: ["n"] })
})

it("runs on the version of the SDK that its project names", ({ task }) => {
  expect("MockLanguageModelV4" in mocks).toBe(task.file.projectName === "ai 7")
})

const offeredFor = async (payload: Validator.Validator): Promise<any> =>
  await asSchema(AiTool.declare(taskOf(payload)).inputSchema).jsonSchema

class City extends Schema.Class<City>("a/City")({ city: Schema.String }) {}
class Tree
  extends Schema.Class<Tree>("Tree")({ branches: Schema.Array(Schema.suspend((): Schema.Schema<Tree> => Tree)) })
{}

it.each([
  ["a class", City, ["city"]],
  ["a class that holds itself", Tree, ["branches"]],
  ["a named struct", Schema.Struct({ city: Schema.String }).annotations({ identifier: "City" }), ["city"]],
  ["an empty struct", Schema.Struct({}), []],
  ["anything", Schema.Unknown, []],
  ["a named Zod object", z.object({ city: z.string() }).meta({ id: "City" }), ["city"]],
  ["a string", Schema.String, ["input"]],
  ["an array of a class", Schema.Array(City), ["input"]],
  ["a union of classes", Schema.Union(City, Tree), ["input"]],
  ["a Zod union", z.discriminatedUnion("a", [z.object({ a: z.literal(1) }), z.object({ a: z.literal(2) })]), ["input"]],
  ["an ArkType union", type({ a: "number" }).or({ b: "string" }), ["input"]]
])("offers an object at the root of the schema for %s", async (_, payload, keys) => {
  const schema = await offeredFor(payload)
  expect([schema.type, Object.keys(schema.properties)]).toEqual(["object", keys])
  expect(["$ref", "anyOf", "oneOf"].filter((key) => key in schema)).toEqual([])
  for (const [, name] of JSON.stringify(schema).matchAll(/"#\/\$defs\/([^"]+)"/g)) {
    expect(Object.keys(schema.$defs)).toContain(name!.replace("~1", "/"))
  }
})

it("keeps a wrapped schema's references to itself", async () => {
  const nested: z.ZodType = z.array(z.lazy(() => nested))
  expect(JSON.stringify((await offeredFor(nested)).properties.input.items)).toContain(`"$ref":"#/properties/input"`)
})

it("refuses a task that a model could not be told about, unless the tool says what is missing", async () => {
  const opaque = taskOf(S.object({ n: S.number() }))
  expect(() => AiTool.declare(opaque)).toThrow(InvalidOption)
  expect(() => AiTool.declare(taskOf(undefined))).toThrow("no `payload` schema")
  expect(() => AiTool.declare(Task.make({ id: "a", payload }))).toThrow("description")
  const schema = asSchema(AiTool.declare(opaque, { jsonSchema: { type: "object" } }).inputSchema)
  expect(await schema.jsonSchema).toEqual({ type: "object" })
  expect(await schema.validate!({ n: "1" })).toMatchObject({ success: false })
})
