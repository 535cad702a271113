import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { findProgram } from '../../dist/src/base/paths.js';
import { report } from '../../dist/src/operations/report.js';
import { symbolize } from '../../dist/src/operations/symbolize.js';
import { zipOf } from '../input/zip-of.js';
import { root, workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';
import { logLines } from '../support/samples.js';
import { schemaErrors } from '../support/schemas.js';
import { buildLibrary, dumpOf, EXPECTED, hex, logOf, UNNAMED } from './libraries.js';

const needs = requires({
  'g++': 'g++',
  clang: 'clang++',
  lld: 'ld.lld',
  llvm: 'llvm-symbolizer',
  'g++-aarch64-linux-gnu': 'aarch64-linux-gnu-g++',
});
const LIBRARY = '/data/local/tmp/libp.so';
const APK = '/data/app/x/base.apk';
const START = 0x8000;

const spell = ({ captures }) =>
  captures[0].leaks[0].frames.map((frame) => `${frame.function} ${path.basename(frame.file ?? '')}:${frame.line}`);

/** A capture beside a folder `s` of symbol files. */
function scene(t, capture, files) {
  const space = workspace(t, { capture });
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(path.dirname(space.file(`s/${name}`)), { recursive: true });
    writeFileSync(space.file(`s/${name}`), content, { mode: 0o755 });
  }
  const db = space.file('mdtool.db');
  const name = async (symbols = 's') => {
    const result = await symbolize([space.file('capture')], { db, symbols: [space.file(symbols)] });
    const document = await report([], { db });
    return { ...result, frames: spell(document), pc: document.captures[0].leaks[0].frames[0].pc };
  };
  return { ...space, name };
}

function apkOf(content) {
  const name = 'lib/abi/libp.so';
  const padding = Buffer.alloc(START - 30 - 'pad'.length - 30 - name.length);
  return zipOf([
    { name: 'pad', content: padding, method: 0 },
    { name, content, method: 0 },
  ]);
}

t.test('symbolize', { ...needs }, async (t) => {
  const { folder } = workspace(t);
  const lld = (target) => ({ compiler: 'clang++', flags: [`--target=${target}-linux-gnu`, '-fuse-ld=lld'] });
  const libraries = {
    'x86-64, GNU ld': buildLibrary(folder, 'a.so'),
    'x86-64, lld': buildLibrary(folder, 'b.so', lld('x86_64')),
    'aarch64, GNU ld': buildLibrary(folder, 'c.so', { compiler: 'aarch64-linux-gnu-g++' }),
    'aarch64, lld': buildLibrary(folder, 'd.so', lld('aarch64')),
  };
  const [x64, , , arm64] = Object.values(libraries);
  const other = buildLibrary(folder, 'e.so', { padding: 'int pad(int n) { return n * n / (n + 77) % (n - 5); }' });
  const finds = async (t, label, capture, files, symbols) =>
    t.same((await scene(t, capture, files).name(symbols)).frames, EXPECTED, label);

  for (const [title, library] of Object.entries(libraries)) {
    await t.test(`each meaning of pc: ${title}`, async (t) => {
      const { pc, fileOffset, codeOffset, symbol, full } = library;
      const flat = { 'libp.so': full };
      const withApk = { 'app.apk': apkOf(library.stripped), ...flat };
      const offset = `(offset 0x${hex(START)})`;
      await finds(t, 'dump', dumpOf(library, LIBRARY), flat);
      await finds(t, 'dump, debug file', dumpOf(library, LIBRARY), {
        'libp.so.debug': library.copy('--only-keep-debug'),
      });
      await finds(t, 'dump, APK', dumpOf(library, APK, START), withApk);
      await finds(t, 'dump, APK not at hand', dumpOf(library, APK, START), flat);
      await finds(t, 'log', logOf(pc, LIBRARY), flat);
      await finds(t, 'log of 10', logOf(fileOffset, `${LIBRARY} ${symbol}`), flat);
      await finds(t, 'log, APK', logOf(START + pc, `${APK} ${offset}`), withApk);
      await finds(t, 'log, APK not at hand', logOf(START + pc, `${APK} ${offset} ${symbol}`), flat);
      await finds(t, 'log of 14, APK', logOf(START + pc, APK), withApk);
      await finds(
        t,
        'full style, APK',
        logOf(pc, `(offset 0x${hex(START + codeOffset)}) ${APK}`, { index: 0 }),
        withApk,
      );
    });
  }

  await t.test('layouts', async (t) => {
    const { full, stripped, buildId } = x64;
    const dump = dumpOf(x64, LIBRARY);
    const debug = x64.copy('--only-keep-debug');
    await finds(t, 'a single file', dump, { 'libp.so': full }, 's/libp.so');
    await finds(t, 'a name with quotes', dump, { 'a "b"/libp.so': full });
    await finds(t, 'a zip', dump, { z: zipOf([{ name: 'x86_64/libp.so.dbg', content: full }]) }, 's/z');
    await finds(t, 'the unstripped copy', dump, { 'a/libp.so': stripped, 'b/libp.so': full });
    await finds(t, 'AOSP', dumpOf(x64, '/system/lib64/libp.so'), {
      'system/lib64/libp.so': full,
      'vendor/lib64/libp.so': other.full,
    });
    const perAbi = { 'arm64-v8a/libp.so': arm64.full, 'x86_64/libp.so': full };
    await finds(t, 'Gradle', dumpOf(arm64, '/data/app/x/lib/arm64/libp.so'), perAbi);
    const tree = { [`.build-id/${buildId.slice(0, 2)}/${buildId.slice(2)}.debug`]: debug };
    await finds(t, '.build-id', logOf(x64.pc, `${LIBRARY} (BuildId: ${buildId})`), tree);
    const bare = buildLibrary(folder, 'f.so', { flags: ['-Wl,--build-id=none'] });
    const linked = { 'libp.so': bare.copy('--strip-all', `--add-gnu-debuglink=${bare.file}`), 'far/f.so': bare.full };
    await finds(t, 'a debug link', dumpOf(bare, LIBRARY), linked);
  });

  await t.test('a wrong name is worse than none', async (t) => {
    const refuses = async (capture, files, warning) => {
      const { frames, warnings } = await scene(t, capture, files).name();
      t.match(frames, [/ :null$/]);
      t.match(warnings.join('\n'), warning);
    };
    await refuses(dumpOf(x64, '/data/app/x/lib/arm64/libp.so'), { 'libp.so': x64.full }, /is for x64/);
    await refuses(logOf(x64.pc, `${LIBRARY} (BuildId: ${x64.buildId})`), { 'libp.so': other.full }, /has build id/);
    await refuses(logOf(x64.pc, `${LIBRARY} ${x64.symbol}`), { 'libp.so': other.full }, /does not have grow/);
    const twin = buildLibrary(folder, 'g.so', { padding: '\n\n' });
    await refuses(dumpOf(x64, LIBRARY), { 'a/libp.so': x64.full, 'b/libp.so': twin.full }, /different builds/);
    await refuses(dumpOf(x64, LIBRARY), { 'libp.so': 'text' }, /not an ELF file/);
    await refuses(dumpOf(x64, LIBRARY), { 'libp.so': x64.full.subarray(0, 900) }, /cut-off ELF/);
  });

  await t.test('symbolizing again adds and never loses', async (t) => {
    const { name } = scene(t, dumpOf(x64, LIBRARY), {
      'no/x': '',
      'bare/libp.so': x64.stripped,
      'full/libp.so': x64.full,
    });
    const { pc, ...first } = await name('s/no');
    t.same(first.frames, UNNAMED);
    t.same(first.captures[0].unnamed, [{ library: LIBRARY, addresses: 1, bytes: 64 }]);
    t.same(schemaErrors('symbolize', first), []);
    t.match(await name('s/bare'), { frames: ['grow(int) :null'], warnings: [/no debug information/] });
    for (const symbols of ['s/full', 's/full', 's/bare', 's/no']) t.has(await name(symbols), { frames: EXPECTED, pc });
    await t.rejects(name('s/no/x'), /not an ELF file, an APK or a zip/);
    await t.rejects(name('s/gone'), /does not exist/);
  });

  await t.test('tools', async (t) => {
    const { mdtool, json, file } = scene(t, dumpOf(x64, LIBRARY), {
      'libp.so': x64.full,
      'dying/llvm-symbolizer-99': '#!/bin/sh\necho out of memory >&2\nexit 3\n',
    });
    const command = ['symbolize', '--symbols', 's', 'capture'];
    const alone = (tools, env) => ({
      env: {
        PATH: file(tools),
        HOME: file(''),
        ANDROID_HOME: '',
        ANDROID_SDK_ROOT: '',
        ANDROID_NDK_HOME: '',
        ANDROID_NDK_ROOT: '',
        ANDROID_NDK: '',
        ...env,
      },
    });
    t.match(mdtool(command, alone('s/dying')), { status: 2, stderr: /exited with status 3 \(out of memory\)/ });
    t.match(mdtool(command, alone('s')), { status: 2, stderr: /Neither llvm-symbolizer nor addr2line/ });
    symlinkSync(findProgram('addr2line'), file('s/addr2line'));
    t.match(mdtool(command, alone('s')), { status: 0, stdout: /1 with lines/, stderr: /addr2line is used/ });
    t.same(spell(json(['report'])), EXPECTED);
    const bin = file('sdk/ndk/26.1/toolchains/llvm/prebuilt/host/bin');
    mkdirSync(bin, { recursive: true });
    symlinkSync(findProgram('llvm-symbolizer'), path.join(bin, 'llvm-symbolizer'));
    const ingested = mdtool(['ingest', '--db', 'b.db', ...command.slice(1)], alone('s', { ANDROID_HOME: file('sdk') }));
    t.strictSame([ingested.status, ingested.stderr], [0, '']);
    t.same(spell(await report([], { db: file('b.db') })), EXPECTED);
  });

  await t.test('leaks names a capture of this machine, and stores no name', async (t) => {
    const { json, mdtool, file } = workspace(t, {
      capture: dumpOf(x64, x64.file) + `Build id of ${x64.file}: ${x64.buildId}\n`,
    });
    t.match(mdtool(['leaks', 'capture']).stdout, /take\(int\).*p\.cpp:3/);
    t.same(spell(json(['report'])), UNNAMED, 'so a baseline still matches');
    const env = { PATH: file(''), HOME: file('') };
    t.match(mdtool(['leaks', 'capture'], { env }), { status: 0, stdout: /64 B/ }, 'with no symbolizer');
  });

  await t.test('diff still matches a log whose library has been rebuilt since', async (t) => {
    const logAt = ({ pc, symbol, buildId }) => logOf(pc, `${x64.file} ${symbol} (BuildId: ${buildId})`);
    const { json } = workspace(t, { before: logAt({ ...x64, buildId: 'ab'.repeat(20) }), after: logAt(x64) });
    t.strictSame(json(['diff', 'before', 'after']).changes, []);
  });

  await t.test('the database takes other writers while the symbolizer works', async (t) => {
    // Before each answer of the real tool, it tries to take the write lock.
    const probe = `#!${process.execPath}
      const Sqlite = require(${JSON.stringify(path.join(root, 'node_modules/better-sqlite3'))});
      require('readline').createInterface({ input: process.stdin }).on('line', (input) => {
        let state = 'free';
        try { new Sqlite('mdtool.db', { timeout: 0 }).exec('BEGIN IMMEDIATE; ROLLBACK').close(); }
        catch (error) { state = error.code; }
        require('fs').appendFileSync('states', state + '\\n');
        const tool = ${JSON.stringify(findProgram('llvm-symbolizer'))};
        process.stdout.write(require('child_process').execFileSync(tool, process.argv.slice(2), { input }));
      });`;
    const capture =
      logOf(x64.pc, LIBRARY) + logLines(7412, [`          #01  pc ${hex(x64.pc).padStart(16, '0')}  /data/libq.so`]);
    for (const command of ['symbolize', 'report', 'ingest']) {
      const files = { 'libp.so': x64.full, 'libq.so': x64.full, 'tools/llvm-symbolizer': probe };
      const { mdtool, json, file } = scene(t, capture, files);
      t.equal(mdtool([command, 'capture', '--symbols', 's'], { env: { PATH: file('s/tools') } }).status, 0);
      t.equal(readFileSync(file('states'), 'utf8'), 'free\nfree\n', command);
      t.same(spell(json(['report'])), [...EXPECTED, ...EXPECTED]);
    }
  });

  await t.test('run names its own findings', async (t) => {
    const { file, mdtool } = workspace(t, {
      'a.c': '#include <stdlib.h>\nint main() {\n  char* p = malloc(4);\n  p[4] = 0;\n  free(p);\n}\n',
    });
    execFileSync('gcc', ['-g', '-w', file('a.c'), '-o', file('a')]);
    const { stdout } = mdtool(['run', '--json', '--', './a']);
    t.has(JSON.parse(stdout).captures[0].errors[0].stacks.allocation[0], {
      function: 'main',
      file: file('a.c'),
      line: 3,
    });
  });
});
