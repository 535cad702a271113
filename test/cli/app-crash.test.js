// From what an app's developer has in hand to the line, with the commands of the Android guide.
import t from 'tap';
import { encode, segv } from '../formats/crash/protobuf-tombstone.js';
import { workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';
import { linkLibrary, zipped } from '../symbols/apps.js';

const needs = requires({ clang: 'clang', lld: 'ld.lld', llvm: 'llvm-symbolizer', zip: 'zip' });
const SPLIT = '/data/app/~~Qw7e==/com.example.trail-Lm3x==/split_config.arm64_v8a.apk';

t.test('each kind of report leads to the line', { ...needs }, async (t) => {
  const { folder } = workspace(t);
  const library = linkLibrary(folder, 'trail', 'arm64-v8a');
  const { buildId, dbg, stripped } = library;
  const pcs = [7, 33].map((n) => library.call(n).address);
  const lines = (shape) => pcs.map((pc, at) => shape(pc.toString(16), at)).join('\n');
  const inPlayConsole = lines((pc, at) => `  #0${at}  pc 0x${pc.padStart(16, '0')}  ${SPLIT} (BuildId: ${buildId})`);
  // prettier-ignore
  const thread = [[1, 401], [2, pcs.map((pc) => [4, [[1, pc], [6, `${SPLIT}!libtrail.so`], [8, buildId]]])]];
  const reports = {
    'Play Console': `pid: 0, tid: 401 >>> com.example.trail <<<\n\nbacktrace:\n${inPlayConsole}\n`,
    'bare frames': inPlayConsole,
    'bare frames with no build id': lines((pc, at) => `#0${at} pc 0x${pc} libtrail.so`),
    Crashlytics: `Crashed: Thread: SIGSEGV 0x0\n${lines((pc, at) => `#0${at} pc 0x${pc} libtrail.so (BuildId: ${buildId})`)}`,
    GrapheneOS: `signal: 11 (SIGSEGV), code 1 (SEGV_MAPERR)\nbacktrace:\n${lines((pc) => `  ${SPLIT}!libtrail.so (pc ${pc})`)}`,
    Unity: `java.lang.Error: signal 11 (SIGSEGV), code 1\n${lines((pc) => `\tat libtrail.0x${pc}(Native Method)`)}`,
    // prettier-ignore
    protobuf: encode([[1, 1], [2, 'acme/wren/wren:14/AB1/9:user/release-keys'], [5, 400], [6, 401], segv(0), [16, thread]]),
  };
  const symbols = {
    'native-debug-symbols.zip': zipped(folder, { 'arm64-v8a/libtrail.so.dbg': dbg }),
    'app.aab': zipped(folder, {
      'base/lib/arm64-v8a/libtrail.so': stripped,
      'BUNDLE-METADATA/com.android.tools.build.debugsymbols/arm64-v8a/libtrail.so.dbg': dbg,
    }),
  };
  const { mdtool } = workspace(t, { ...reports, ...symbols });
  for (const report of Object.keys(reports)) {
    for (const file of Object.keys(symbols)) {
      const { stdout } = mdtool(['report', report, '--symbols', file, '--db', `${report} ${file}.db`]);
      t.match(stdout, /> #0 trail_7 .*trail\.c:9\n[^]*#1 trail_33 .*trail\.c:35\n/, `${report}, ${file}`);
    }
  }
});
