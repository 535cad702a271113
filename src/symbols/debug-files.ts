// Finds the files that name the globals of a running process's stripped modules.
import { Catalog } from './catalog.js';
import { buildsOf } from './match.js';
import { Scratch } from './tools.js';

/** Its answers stay valid until it is closed, since a file may have been unpacked from a zip. */
export class DebugFiles {
  private readonly scratch = new Scratch();
  private readonly catalog: Catalog;
  private readonly known = new Map<string, string | null>();

  constructor(warn: (text: string) => void) {
    this.catalog = new Catalog(this.scratch, warn);
  }

  /** A binary, a folder or a zip to search besides the system's debug folders. */
  addPath(path: string): Promise<void> {
    return this.catalog.add(path);
  }

  /** A file of the same build with a symbol table, or null if the module has its own or none is found. */
  async find(moduleFile: string): Promise<string | null> {
    if (!this.known.has(moduleFile)) this.known.set(moduleFile, await this.search(moduleFile));
    return this.known.get(moduleFile) ?? null;
  }

  async close(): Promise<void> {
    await this.catalog.close();
    this.scratch.remove();
  }

  private async search(moduleFile: string): Promise<string | null> {
    const module = await this.catalog.at(moduleFile)[0]?.open();
    if (!module || module.elf.hasSymbolTable) return null;
    const [build] = await buildsOf(this.catalog, [module]);
    return build?.symbols.elf.hasSymbolTable ? build.symbols.path : null;
  }
}
