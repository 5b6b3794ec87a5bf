/** The parts of the dashboard, found as a user of a screen reader would find them. */
import type { Locator, Page } from "playwright-core"

export const button = (within: Page | Locator, name: string): Locator =>
  within.getByRole("button", { name, exact: true })

export const region = (page: Page, name: string): Locator => page.getByRole("region", { name, exact: true })

export const header = (page: Page): Locator => page.locator(".page-header")

export const details = (page: Page): Locator => page.getByRole("complementary", { name: "Details" })

export const tableRows = (page: Page): Locator => page.locator("tbody tr")

export const timelineRow = (page: Page, name: string): Locator => page.getByRole("treeitem", { name })

/** The rows of the timeline, indented by their depth. */
export const outline = (page: Page): Promise<Array<string>> =>
  page.getByRole("treeitem").evaluateAll((rows) =>
    rows.map((row) => "  ".repeat(Number(row.ariaLevel) - 1) + row.ariaLabel)
  )

/** Presses a button of the open dialog. */
export const confirm = (page: Page, action: string): Promise<void> => button(page.getByRole("dialog"), action).click()

/** Waits for the page of another run than `old`, and gives its id. */
export const nextRunId = async (page: Page, old = ""): Promise<string> => {
  await page.waitForURL(({ hash }) => hash.startsWith("#/runs/") && hash !== `#/runs/${old}`)
  return page.url().split("/").at(-1)!
}
