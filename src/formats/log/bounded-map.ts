/** Twice the number of ids that Android gives out by default. */
const MAX_ENTRIES = 65_536;

/** State by thread or process. Once it is full, the older half goes, which in a real log is long dead. */
export class BoundedMap<Key, Value> extends Map<Key, Value> {
  constructor(private readonly onDrop?: (value: Value) => void) {
    super();
  }

  override set(key: Key, value: Value): this {
    if (this.size === MAX_ENTRIES && !this.has(key)) {
      for (const [oldKey, oldValue] of this) {
        if (this.size === MAX_ENTRIES / 2) break;
        this.delete(oldKey);
        this.onDrop?.(oldValue);
      }
    }
    return super.set(key, value);
  }
}
