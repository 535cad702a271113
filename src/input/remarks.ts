/** Up to this many files with one remark are each named by themselves. */
const MAX_SINGLE = 5;
const MAX_PLACES = 12;

/** Gathers what is said about files, since a bug report has hundreds of which the same is true. */
export class Remarks {
  private readonly groups = new Map<string, { name: string; remark: string }[]>();

  constructor(private readonly root: string) {}

  /** `remark` completes the sentence "It …". Remarks that differ only in a quotation count as the same. */
  readonly add = (name: string, remark: string): void => {
    const key = remark.replace(/".*"/s, '');
    const group = this.groups.get(key) ?? [];
    group.push({ name, remark });
    this.groups.set(key, group);
  };

  /** Each remark with one file, or with a count of files and where they lie. */
  *summary(): Generator<{ subject: string; sentences: string }> {
    for (const group of this.groups.values()) {
      const first = group[0]!;
      if (group.length > MAX_SINGLE) {
        const subject = `${group.length} files in ${this.root} (${this.places(group.map(({ name }) => name))})`;
        yield { subject, sentences: `Each, like ${this.within(first.name)}, ${first.remark}` };
      } else for (const { name, remark } of group) yield { subject: name, sentences: `It ${remark}` };
    }
  }

  private within(name: string): string {
    return name.startsWith(this.root) ? name.slice(this.root.length).replace(/^!?[\\/]/, '') : name;
  }

  /** "212 in proto/, dumpstate_board.bin" */
  private places(names: string[]): string {
    const byFolder = new Map<string, string[]>();
    for (const name of names.map((whole) => this.within(whole))) {
      const folder = /^(?:[^\\/]*[\\/]){1,3}/.exec(name)?.[0] ?? name;
      const files = byFolder.get(folder) ?? [];
      files.push(name);
      byFolder.set(folder, files);
    }
    const places = [...byFolder].sort(([, a], [, b]) => b.length - a.length);
    const others = places.splice(MAX_PLACES).reduce((sum, [, files]) => sum + files.length, 0);
    const shown = places.map(([folder, files]) => (files.length === 1 ? files[0] : `${files.length} in ${folder}`));
    return shown.join(', ') + (others > 0 ? `, and ${others} more` : '');
  }
}
