import { doubled } from '../base/collections.js';
import { NO_STACK, type CallTree, type Site, type SiteId, type StackId } from '../model/stack.js';

/** Small, since a log has a tree for each of its processes, and most have few stacks or none. */
const INITIAL_NODES = 8;

/** Interns stacks into a call tree. A dump has millions of edges, so they are hashed in typed arrays. */
export class CallTreeBuilder {
  private parents: Int32Array = new Int32Array(INITIAL_NODES);
  private sites: Int32Array = new Int32Array(INITIAL_NODES);
  /**
   * A node is filed under a hash of its whole path. That follows from the sites alone, so the lookups of one stack
   * need not wait for each other's cache misses.
   */
  private pathHashes: Int32Array = new Int32Array(INITIAL_NODES);
  /** Open-addressed, and at most half full. 0 marks a free slot, since the root is nobody's child. */
  private slots = new Int32Array(2 * INITIAL_NODES);
  /** How many nodes there are, the root included. */
  size = 1;

  /** The node for a call from `site` under `parent`. */
  child(parent: StackId, site: SiteId): StackId {
    return this.nodeFor(parent, site, extended(this.pathHashes[parent]!, site));
  }

  /** The node for a whole stack, given innermost first. */
  intern(sites: ArrayLike<SiteId>, depth = sites.length): StackId {
    let node = NO_STACK;
    for (let index = depth - 1, pathHash = 0; index >= 0; index--) {
      const site = sites[index]!;
      pathHash = extended(pathHash, site);
      node = this.nodeFor(node, site, pathHash);
    }
    return node;
  }

  build(): CallTree {
    return { parents: this.parents.slice(0, this.size), sites: this.sites.slice(0, this.size) };
  }

  private nodeFor(parent: StackId, site: SiteId, pathHash: number): StackId {
    const { slots, parents, sites } = this;
    const mask = slots.length - 1;
    let slot = pathHash & mask;
    for (let node; (node = slots[slot]!) !== 0; slot = (slot + 1) & mask) {
      if (parents[node] === parent && sites[node] === site) return node;
    }
    const node = this.size++;
    parents[node] = parent;
    sites[node] = site;
    this.pathHashes[node] = pathHash;
    slots[slot] = node;
    if (this.size === parents.length) this.grow();
    return node;
  }

  private grow(): void {
    this.parents = doubled(this.parents);
    this.sites = doubled(this.sites);
    const pathHashes = (this.pathHashes = doubled(this.pathHashes));
    const slots = (this.slots = new Int32Array(2 * pathHashes.length));
    const mask = slots.length - 1;
    for (let node = 1; node < this.size; node++) {
      let slot = pathHashes[node]! & mask;
      while (slots[slot] !== 0) slot = (slot + 1) & mask;
      slots[slot] = node;
    }
  }
}

/** The constant keeps a recursion through site 0 from hashing to 0 at every depth. */
function extended(pathHash: number, site: SiteId): number {
  const mixed = Math.imul((Math.imul(pathHash, 0x9e3779b1) + site + 0x27d4eb2f) | 0, 0x85ebca6b);
  return mixed ^ (mixed >>> 15);
}

/** The sites of a capture, each kept once, and the call tree over them. */
export class StackTable {
  readonly sites: Site[] = [];
  readonly tree = new CallTreeBuilder();
  private readonly siteIds = new Map<string, SiteId>();

  /** `key` is equal for equal sites. */
  idOf(site: Site, key = JSON.stringify(site)): SiteId {
    let id = this.siteIds.get(key);
    if (id === undefined) this.siteIds.set(key, (id = this.sites.push(site) - 1));
    return id;
  }
}
