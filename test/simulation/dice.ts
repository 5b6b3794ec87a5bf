/** Seeded choices. It is a plain counter with a bit mixer, since the scheduler rolls it for every task. */
export class Dice {
  private state: number

  /** Each `stream` of one seed is a sequence of its own. */
  constructor(seed: number, stream: number) {
    this.state = mix(mix(seed) + stream)
  }

  /** From 0 to `bound - 1`. */
  below(bound: number): number {
    return Math.floor(this.next() * bound)
  }

  between(least: number, most: number): number {
    return least + this.below(most - least + 1)
  }

  chance(probability = 0): boolean {
    return probability > 0 && this.next() < probability
  }

  pick<const A>(choices: ReadonlyArray<A>): A {
    return choices[this.below(choices.length)]!
  }

  /** One of the values, or with the rest of the probability, nothing. */
  maybe<const A>(probability: number, ...choices: ReadonlyArray<A>): A | undefined {
    return this.chance(probability) ? this.pick(choices) : undefined
  }

  several<A>(least: number, most: number, make: (index: number) => A): Array<A> {
    return Array.from({ length: this.between(least, most) }, (_, index) => make(index))
  }

  private next(): number {
    this.state = (this.state + 0x9e3779b9) | 0
    return (mix(this.state) >>> 0) / 2 ** 32
  }
}

const mix = (input: number): number => {
  const first = Math.imul(input ^ (input >>> 16), 0x21f0aaad)
  const second = Math.imul(first ^ (first >>> 15), 0x735a2d97)
  return second ^ (second >>> 15)
}
