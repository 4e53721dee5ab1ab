// Seeded choices, with a record of the unusual ones.
import { createHash } from "node:crypto";

export class Dice {
  traits = new Set();
  #throws = 0;

  constructor(seed) {
    this.seed = seed;
  }

  below(limit) {
    return createHash("sha256").update(`${this.seed} ${this.#throws++}`).digest().readUInt32BE() % limit;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  // True in `percent` of all throws, and then the case has this trait.
  has(trait, percent) {
    const holds = this.below(100) < percent;
    if (holds) this.traits.add(trait);
    return holds;
  }

  // In `percent` of all throws, the value of one of `choices`, whose name becomes a trait.
  sometimes(percent, choices, prefix = "") {
    if (this.below(100) >= percent) return undefined;
    const name = this.pick(Object.keys(choices));
    this.traits.add(prefix + name);
    return choices[name];
  }

  shuffled(items) {
    const ranked = items.map((item) => [this.below(1 << 30), item]);
    return ranked.sort(([a], [b]) => a - b).map(([, item]) => item);
  }
}
