// usage: npm run bench [-- WORD...]     A word picks the benchmarks whose "suite/name" holds it.
import { readdirSync } from 'node:fs';
import { cpus } from 'node:os';

const words = process.argv.slice(2);
const suites = new URL('suites/', import.meta.url);

console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}`);
for (const file of readdirSync(suites).sort()) {
  for (const [name, benchmark] of Object.entries(await import(new URL(file, suites)))) {
    const id = `${file.replace('.js', '')}/${name}`;
    const isPicked = words.length === 0 || words.some((word) => id.includes(word));
    if (benchmark.onlyByName ? words.includes(name) : isPicked) await benchmark();
  }
}
