import { Effect, JSONSchema, Schema } from "effect"
import { Runs, Task } from "perdure"
import { describe, expect, it } from "vitest"
import { z } from "zod"
import { describeInBrowser, textOf } from "../../../test/support/browser.ts"
import { startSite } from "../../../test/support/site.ts"
import { warningsOf } from "../src/form/problems.ts"
import { blankOf, shapeOf } from "../src/form/shape.ts"
import { button, nextRunId } from "./parts.ts"

const Line = Schema.Struct({ sku: Schema.String, count: Schema.Int.pipe(Schema.positive()) })
  .annotations({ identifier: "Line" })

const schemas = {
  Effect: Schema.Struct({
    customer: Schema.Struct({ name: Schema.String }),
    speed: Schema.Literal("slow", "fast"),
    gift: Schema.Boolean,
    note: Schema.optional(Schema.String),
    coupon: Schema.NullOr(Schema.String),
    lines: Schema.Array(Line),
    context: Schema.Unknown,
    more: Schema.optional(Schema.Unknown)
  }),
  Zod: z.object({
    customer: z.object({ name: z.string() }),
    speed: z.union([z.literal("slow"), z.literal("fast")]),
    gift: z.boolean(),
    note: z.string().optional(),
    coupon: z.string().nullable(),
    lines: z.array(z.object({ sku: z.string(), count: z.int().positive() }).meta({ id: "Line" })),
    context: z.record(z.string(), z.number())
  })
}

describeInBrowser("a form made from a schema", (open) => {
  const start = async (payload: any) => {
    const Order = Task.make({ id: "order", payload, run: () => Effect.void })
    const site = await startSite([Order], { tasks: [Order] })
    const page = await open(`${site.url}/#/tasks/order`)
    const field = (name: string) => page.getByLabel(name, { exact: true })
    const sent = async () => (await site.run(Runs.retrieve(await nextRunId(page)))).payload
    return { site, page, field, sent }
  }

  it.each(Object.entries(schemas))("triggers a task whose schema is of %s", async (_, schema) => {
    const { page, field, sent } = await start(schema)
    await field("name").fill("Ada")
    await field("speed").selectOption("fast")
    await field("gift").selectOption("false")
    await field("note").fill("gone")
    await field("note").clear()
    for (const sku of ["a", "b"]) {
      await button(page, "Add to lines").click()
      await field("sku").last().fill(sku)
      await field("count").last().fill("2")
    }
    await button(page, "Remove lines.0").click()
    await field("context").fill(`{ "n": 1 }`)

    await button(page, "JSON").click()
    await field("Payload").fill((await field("Payload").inputValue()).replace("{", `{ "extra": [1],`))
    await button(page, "Fields").click()
    await field("count").fill("3")
    await button(page, "Trigger").click()
    expect(await sent()).toEqual({
      customer: { name: "Ada" },
      speed: "fast",
      gift: false,
      coupon: null,
      lines: [{ sku: "b", count: 3 }],
      context: { n: 1 },
      extra: [1]
    })
  })

  it("shows problems by field, and asks before it sends a value that does not fit", async () => {
    const { site, page, field } = await start(Line)
    await field("count").fill("1.5")
    await textOf(page.locator(".problem")).toBe(`Expected "integer", not number.`)
    await button(page, "Trigger").click()
    await textOf(page.getByRole("alert")).toMatch(/has not been sent.*sku: This is required.*count: Expected/)
    expect(await field("sku").getAttribute("aria-invalid")).toBe("true")
    await button(page, "Trigger anyway").click()
    await textOf(page.locator("p.failure")).toContain("sku")
    expect((await site.run(Runs.page())).items).toEqual([])
  })

  it("never sends the last good value in place of text that is not JSON", async () => {
    const { page, field, sent } = await start(Line)
    await button(page, "JSON").click()
    await field("Payload").fill(`{ "sku": "old", "count": 1 }`)
    await field("Payload").fill(`{ "sku": "new", "count": 1`)
    await button(page, "Trigger").click()
    await button(page, "Fields").click()
    await textOf(page.locator(".problem")).toContain("This is not JSON")
    await field("Payload").fill(`{ "sku": "new", "count": 1 }`)
    await button(page, "Trigger").click()
    expect(await sent()).toEqual({ sku: "new", count: 1 })
  })
})

describe("the check of a value", () => {
  const warnings = (schema: Schema.Schema.Any, value: unknown) => warningsOf({ ...JSONSchema.make(schema) }, value)

  it("looks inside what may be null, and names any other union once", () => {
    const schema = Schema.Struct({ "a/é": Schema.NullOr(Line), b: Schema.Union(Line, Schema.Number) })
    expect(warnings(schema, { "a/é": { sku: "", count: "1" }, b: {} })).toEqual([
      `a/é.count: Expected "integer", not string.`,
      "b: This does not fit one of the forms that it may take."
    ])
  })

  it("wants a value unless the schema takes any", () => {
    expect(warnings(Line, undefined)).toEqual(["This is required."])
    expect(warnings(Schema.Void, undefined)).toEqual([])
  })

  it("survives a schema that refers to itself, or to nothing", () => {
    const endless = { type: "object", properties: { next: { $ref: "#" } }, required: ["next"] }
    expect(blankOf(endless)).toMatchObject({ next: { next: {} } })
    expect(shapeOf({ $ref: "#" }, { $ref: "#" }).kind).toBe("json")
    expect(warningsOf({ $ref: "#/$defs/none" }, 1)).toEqual([expect.stringContaining("could not be checked")])
  })
})
