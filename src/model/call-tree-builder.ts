import { NO_STACK, type CallTree, type SiteId, type StackId } from './stack.js';

const INITIAL_NODES = 64;

/** Interns stacks into a call tree. A dump has millions of edges, so they are hashed in typed arrays. */
export class CallTreeBuilder {
  private parents: Int32Array = new Int32Array(INITIAL_NODES);
  private sites: Int32Array = new Int32Array(INITIAL_NODES);
  /** Open-addressed, and at most half full. 0 marks a free slot, since the root is nobody's child. */
  private slots = new Int32Array(2 * INITIAL_NODES);
  private size = 1;

  /** The node for a call from `site` under `parent`. */
  child(parent: StackId, site: SiteId): StackId {
    const slot = this.slotFor(parent, site);
    const known = this.slots[slot]!;
    if (known !== 0) return known;
    const node = this.size++;
    this.parents[node] = parent;
    this.sites[node] = site;
    this.slots[slot] = node;
    if (this.size === this.parents.length) this.grow();
    return node;
  }

  /** The node for a whole stack, given innermost first. */
  intern(sites: ArrayLike<SiteId>, depth = sites.length): StackId {
    let node = NO_STACK;
    for (let index = depth - 1; index >= 0; index--) node = this.child(node, sites[index]!);
    return node;
  }

  build(): CallTree {
    return { parents: this.parents.slice(0, this.size), sites: this.sites.slice(0, this.size) };
  }

  private slotFor(parent: StackId, site: SiteId): number {
    const { slots, parents, sites } = this;
    const mask = slots.length - 1;
    const hash = Math.imul(Math.imul(parent, 0x9e3779b1) ^ site, 0x85ebca6b);
    let slot = (hash ^ (hash >>> 15)) & mask;
    for (let node; (node = slots[slot]!) !== 0; slot = (slot + 1) & mask) {
      if (parents[node] === parent && sites[node] === site) break;
    }
    return slot;
  }

  private grow(): void {
    this.parents = doubled(this.parents);
    this.sites = doubled(this.sites);
    this.slots = new Int32Array(2 * this.parents.length);
    for (let node = 1; node < this.size; node++) this.slots[this.slotFor(this.parents[node]!, this.sites[node]!)] = node;
  }
}

function doubled(values: Int32Array): Int32Array {
  const larger = new Int32Array(2 * values.length);
  larger.set(values);
  return larger;
}
