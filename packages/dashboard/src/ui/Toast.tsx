import { type ReactNode, useEffect } from "react"
import { makeStore } from "../util/store.ts"

const latest = makeStore<{ readonly text: string } | undefined>(undefined)

/** Tells the user, and their screen reader, how something that they did turned out. */
export const announce = (text: string): void => latest.set({ text })

export const Toast = (): ReactNode => {
  const toast = latest.use()
  useEffect(() => {
    const timer = setTimeout(() => latest.set(undefined), 5000)
    return () => clearTimeout(timer)
  }, [toast])
  return <div className="toasts" role="status">{toast && <p>{toast.text}</p>}</div>
}

/** Announces the outcome of an action that has no form to show it in. */
export const report = (action: Promise<unknown>, success: string): void =>
  void action.then(() => announce(success), (error: Error) => announce(error.message))
