import { Data, FastCheck as fc, Option, Redacted } from "effect"
import { EventEmitter } from "node:events"
import { runInNewContext } from "node:vm"
import { Serializer } from "perdure"
import { describe, expect, it } from "vitest"

const { serialize, deserialize } = Serializer.standard
const roundTrip = (value: unknown): any => deserialize(serialize(value))
const seeded = { seed: 20_261, numRuns: 500 }

/** Text that the format gives a meaning to, or that JavaScript does. */
const tricky = fc.constantFrom(
  "$",
  "~",
  "",
  "Date",
  "object",
  "undefined",
  "_tag",
  "toJSON",
  "prototype",
  "\0",
  "\ud800"
)
const text = fc.oneof(tricky, fc.string({ unit: "binary" }))
const { value: anyValue } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(
      text,
      fc.double(),
      fc.bigInt(),
      fc.constantFrom(undefined, null, true, -0, NaN),
      fc.date(),
      fc.uint8Array()
    ),
    fc.array(tie("value"), { maxLength: 4 }),
    fc.array(fc.tuple(text, tie("value")), { maxLength: 4 }).map(Object.fromEntries),
    fc.array(fc.tuple(tie("value"), tie("value")), { maxLength: 3 }).map((entries) => new Map(entries)),
    fc.array(tie("value"), { maxLength: 3 }).map((items) => new Set(items))
  )
}))

describe("the default serializer", () => {
  it("keeps any value made of the types that it supports", () => {
    fc.assert(fc.property(anyValue, (value) => void expect(roundTrip(value)).toStrictEqual(value)), seeded)
  })

  it("writes JSON as plain JSON", () => {
    const json = fc.json().map((source) => JSON.stringify(JSON.parse(source)))
    fc.assert(fc.property(json, (source) => serialize(JSON.parse(source)) === source), seeded)
  })

  it("does not mistake data that looks like its own format", () => {
    const imitation = anyValue.map((value) => [JSON.parse(serialize([value]).replace(/^~/, "")), 1n])
    fc.assert(fc.property(imitation, (value) => void expect(roundTrip(value)).toEqual(value)), seeded)
  })

  it("still reads text as it was first written", () => {
    const stored = `~[{"$":["undefined"]},{"$":["bigint","1"]},{"$":["number","-0"]},{"$":["Date",5]},` +
      `{"$":["Uint8Array","AP8="]},{"$":["Map",[[1,2]]]},{"$":["Set",[1]]},{"$":["object",{"$":1}]},` +
      `{"$":["Error","RangeError","far","",{}]}]`
    expect(deserialize(stored)).toEqual(
      [
        undefined,
        1n,
        -0,
        new Date(5),
        new Uint8Array([0, 255]),
        new Map([[1, 2]]),
        new Set([1]),
        { $: 1 },
        new RangeError("far")
      ]
    )
  })

  it("treats __proto__ and constructor as data", () => {
    const source = `{"__proto__":{"isAdmin":true},"constructor":{"prototype":{"isAdmin":true}}}`
    const [copy] = roundTrip([JSON.parse(source), 1n])
    expect([JSON.stringify(copy), copy.isAdmin, ({} as any).isAdmin]).toEqual([source, undefined, undefined])
  })

  it("keeps an object that appears twice, and only the visible bytes of a Buffer", () => {
    const shared = { at: new Date(1) }
    expect(roundTrip([shared, shared, Buffer.from([1, 2, 3]).subarray(1)])).toStrictEqual([
      shared,
      shared,
      Buffer.from([2, 3])
    ])
  })

  it("keeps an error's type, message, stack, fields and cause", () => {
    const error = Object.assign(new TypeError("outer", { cause: new AggregateError([new Error("a")]) }), { code: 7n })
    const copy = roundTrip(error)
    expect(copy).toBeInstanceOf(TypeError)
    expect([copy.message, copy.stack, copy.code, copy.cause.errors]).toEqual(["outer", error.stack, 7n, [
      new Error("a")
    ]])
  })

  it("keeps the tag and fields of a class, and not its methods", () => {
    class Late extends Data.TaggedError("Late")<{ readonly by: number }> {}
    class Circle extends Data.TaggedClass("Circle")<{ readonly radius: number }> {
      area = undefined
      scale() {}
    }
    expect(roundTrip(new Late({ by: 2 }))).toMatchObject({ _tag: "Late", name: "Late", by: 2 })
    expect(roundTrip(new Circle({ radius: 1 }))).toStrictEqual({ _tag: "Circle", radius: 1, area: undefined })
  })

  it("keeps an error that carries things which it cannot keep", () => {
    const error = Object.assign(new Error("reset"), { socket: new EventEmitter(), retry: () => 1, self: {} })
    error.self = error
    expect({ ...roundTrip(error) }).toEqual({ socket: "[an event emitter]", retry: "[a function]", self: "[a cycle]" })
  })

  class Price {
    #cents = 1999
    toJSON() {
      return this.#cents
    }
  }
  class Wallet {
    readonly name = "Ann"
    #balance = 5
    get balance() {
      return this.#balance
    }
  }
  class Hidden {
    readonly [Symbol.iterator] = 1
  }

  const balances = new WeakMap<object, number>()
  class Purse {
    readonly name = "Ann"
    get balance() {
      return balances.get(this)
    }
  }
  class Till {
    readonly name = "Ann"
    #balance = 5
    count() {
      return this.#balance
    }
    get balance() {
      return this.count()
    }
  }

  it("keeps what an error's getters show of its private fields", () => {
    class Declined extends Error {
      #code = 51
      get code() {
        return this.#code
      }
    }
    for (const message of ["no", "https://ann:secret@bank"]) expect(roundTrip(new Declined(message)).code).toBe(51)
  })

  it("keeps an instance whose data is all in view, or that has none", () => {
    class Counted {
      readonly name = "Ann"
      #calls = 0
      call() {
        return ++this.#calls
      }
      get initial() {
        return this.name[0]
      }
    }
    class Empty {}
    expect(roundTrip([new Counted(), new Empty(), Option.none(), runInNewContext("({})")]))
      .toEqual([{ name: "Ann" }, {}, { _tag: "None" }, {}])
  })

  it("says what an error held in place of a value with hidden state", () => {
    const error = Object.assign(new Error("no"), { price: new Price(), key: Redacted.make("secret") })
    expect({ ...roundTrip(error) }).toEqual({ price: "[a Price with hidden state]", key: "[a Redacted]" })
  })

  const cycle: Array<unknown> = []
  cycle.push(cycle)
  it.each([
    ["a function", () => 1],
    ["a symbol", Symbol()],
    ["a cycle", cycle],
    ["a Promise", Promise.resolve()],
    ["a URL", new URL("https://example.com")],
    ["a Price", new Price()],
    ["a Wallet", new Wallet()],
    ["a Purse", new Purse()],
    ["a Till", new Till()],
    ["a Hidden", new Hidden()],
    ["a Redacted", Redacted.make("secret")],
    ["a RegExp", /a/],
    ["a Float32Array", new Float32Array(1)],
    ["nesting", Array.from({ length: 10_000 }).reduce((inner) => [inner], 0)]
  ])("refuses %s, and says where it is", (what, value) => {
    expect(() => serialize({ order: [{ note: value }] })).toThrow(new RegExp(`${what}.* at "order.0.note`))
  })
})
