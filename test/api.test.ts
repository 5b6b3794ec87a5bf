/** Compares the built package's declarations with the report beside this file. `npm run api` updates the report. */
import { readFileSync } from "node:fs"
import { resolve } from "node:path"
import ts from "typescript"
import { expect, test } from "vitest"

const { exports } = JSON.parse(readFileSync("package.json", "utf8")) as { exports: Record<string, string> }
const entries = Object.entries(exports)
  .filter(([, file]) => file.endsWith(".js"))
  .map(([path, file]) => ({ name: `perdure${path.slice(1)}`, file: resolve(file.replace(/\.js$/, ".d.ts")) }))

/** The compiler lists the parts of an inferred type in the order in which it met them, which any edit can change. */
const inOrder = (root: ts.Node, textOf: (node: ts.Node) => string): ts.Node => {
  const sorted = <N extends ts.Node>(nodes: ReadonlyArray<N>) =>
    ts.factory.createNodeArray(
      nodes.map((node) => ({ node, text: textOf(node) })).sort((a, b) => a.text < b.text ? -1 : 1).map(({ node }) =>
        node
      )
    )
  const visit = (given: ts.Node): ts.Node => {
    const node = ts.visitEachChild(given, visit, undefined)
    if (ts.isUnionTypeNode(node)) return ts.factory.createUnionTypeNode(sorted(node.types))
    const isPlain = ts.isTypeLiteralNode(node) && node.members.every(ts.isPropertySignature)
    return isPlain ? ts.factory.createTypeLiteralNode(sorted(node.members)) : node
  }
  return visit(root)
}

const report = () => {
  const program = ts.createProgram(entries.map(({ file }) => file), {
    module: ts.ModuleKind.NodeNext,
    strict: true,
    types: []
  })
  const checker = program.getTypeChecker()
  const printer = ts.createPrinter({ removeComments: true })
  const resolved = (symbol: ts.Symbol) =>
    symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol
  const isModule = (symbol: ts.Symbol) => symbol.declarations?.some(ts.isSourceFile) === true
  const declarationsOf = (symbol: ts.Symbol) =>
    (symbol.declarations ?? []).filter((node) =>
      node.getSourceFile().fileName.startsWith(resolve("dist")) &&
      (ts.isVariableDeclaration(node) || (node.parent && ts.isSourceFile(node.parent)))
    )

  const exported = (module: ts.Symbol, prefix: string): Array<[string, ts.Symbol]> =>
    checker.getExportsOfModule(module).toSorted((a, b) => a.name < b.name ? -1 : 1).flatMap((symbol) =>
      isModule(resolved(symbol))
        ? exported(resolved(symbol), `${prefix}${symbol.name}.`)
        : [[prefix + symbol.name, resolved(symbol)] as [string, ts.Symbol]]
    )
  const sections = entries.map(({ name, file }) => ({
    name,
    symbols: exported(checker.getSymbolAtLocation(program.getSourceFile(file)!)!, "")
  }))

  // A type that an export mentions is promised too, though it has no public name.
  const seen = new Set(sections.flatMap(({ symbols }) => symbols.map(([, symbol]) => symbol)))
  for (const { symbols } of sections) {
    const visit = (node: ts.Node): void => {
      const found = ts.isIdentifier(node) ? checker.getSymbolAtLocation(node) : undefined
      const symbol = found && resolved(found)
      if (symbol && !seen.has(symbol) && declarationsOf(symbol).length > 0) {
        seen.add(symbol)
        symbols.push([`${symbol.name} (not exported)`, symbol])
      }
      ts.forEachChild(node, visit)
    }
    for (const [, symbol] of symbols) declarationsOf(symbol).forEach(visit)
  }

  const print = (declaration: ts.Node) => {
    const textOf = (node: ts.Node) => printer.printNode(ts.EmitHint.Unspecified, node, declaration.getSourceFile())
    const text = textOf(ts.isVariableDeclaration(declaration) ? inOrder(declaration, textOf) : declaration)
    return text.replace(/^(export )?(declare )?/, "")
  }
  const firstIn = (symbol: ts.Symbol) => sections.find(({ symbols }) => symbols.some(([, one]) => one === symbol))!.name
  const blocks = sections.map(({ name: entry, symbols }) => {
    const lines = symbols.map(([name, symbol]) =>
      firstIn(symbol) === entry
        ? [`// ${name}`, ...declarationsOf(symbol).map(print)].join("\n")
        : `// ${name}, as in ${firstIn(symbol)}`
    )
    return `## ${entry}\n\n\`\`\`\n${lines.join("\n\n")}\n\`\`\`\n`
  })
  return `# The public API\n\nMade by \`npm run api\`.\n\n${blocks.join("\n")}`
}

test("the public API is the one in the report", async () => {
  await expect(report()).toMatchFileSnapshot("api-report.md")
}, 180_000)
