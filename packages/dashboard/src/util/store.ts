import { useSyncExternalStore } from "react"

/** A value that lives outside React, and that components can follow. */
export interface Store<A> {
  readonly get: () => A
  readonly set: (value: A) => void
  readonly use: () => A
}

export const makeStore = <A>(value: A): Store<A> => {
  const listeners = new Set<() => void>()
  const get = (): A => value
  const subscribe = (listener: () => void) => {
    listeners.add(listener)
    return () => void listeners.delete(listener)
  }
  return {
    get,
    set: (next) => {
      value = next
      listeners.forEach((listener) => listener())
    },
    use: () => useSyncExternalStore(subscribe, get)
  }
}

/** A store that outlasts a reload. Where the browser forbids storage, it lasts as long as the page. */
export const makeSavedStore = (area: "localStorage" | "sessionStorage", name: string): Store<string | undefined> => {
  const attempt = <A>(use: (storage: Storage) => A): A | undefined => {
    try {
      return use(window[area])
    } catch {
      return undefined
    }
  }
  const store = makeStore(attempt((storage) => storage.getItem(name)) ?? undefined)
  return {
    ...store,
    set: (value) => {
      attempt((storage) => value === undefined ? storage.removeItem(name) : storage.setItem(name, value))
      store.set(value)
    }
  }
}
