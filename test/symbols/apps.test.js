import { mkdirSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import t from 'tap';
import { report } from '../../dist/src/operations/report.js';
import { SiteNamer } from '../../dist/src/symbols/site-namer.js';
import { UNKNOWN_SITE } from '../../dist/src/model/stack.js';
import { workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';
import { logLines } from '../support/samples.js';
import { apkOf, linkLibrary, zipped } from './apps.js';
import { hex } from './libraries.js';

const needs = requires({ clang: 'clang', lld: 'ld.lld', llvm: 'llvm-symbolizer', zip: 'zip' });
const APP = '/data/app/~~Qw7e==/com.example.trail-Lm3x==';
const APK = `${APP}/base.apk`;
const FOLDERS = { 'arm64-v8a': 'arm64', 'armeabi-v7a': 'arm', x86_64: 'x86_64' };
const HIDDEN = [7, 33, 121, 178, 262, 391];

const numbered = (frames, indent) =>
  frames.map(
    ([pc, rest], index) => `      #${String(index).padStart(2, '0')}${indent}pc ${hex(pc).padStart(16, '0')}  ${rest}`,
  );

const logOf = (frames) =>
  logLines(7412, [
    '+++ demo leaked block of size 64 at 0x7b3c10 (leak 1 of 1)',
    'Backtrace at time of allocation:',
    ...numbered(frames, '  '),
  ]);

const tombstoneOf = (frames, release) =>
  [
    ...(release
      ? ['*** '.repeat(16).trim(), `Build fingerprint: 'acme/wren/wren:${release}/AB1/77:user/release-keys'`]
      : []),
    'pid: 1, tid: 1, name: x  >>> com.example.trail <<<',
    'signal 11 (SIGSEGV), code 1 (SEGV_MAPERR), fault addr 0x0',
    'backtrace:',
    ...numbered(frames, ' '),
    '',
  ].join('\n');

t.test("an app's libraries", { ...needs }, async (t) => {
  const { folder } = workspace(t);
  let scenes = 0;

  /** Each frame as `function:line`, with the messages. Each of `files` is passed, or the folder that holds them. */
  async function name(capture, files, asFolder = false) {
    const at = (file) => path.join(folder, `scene-${scenes}`, file);
    scenes++;
    for (const [file, content] of Object.entries(files)) {
      mkdirSync(path.dirname(at(`s/${file}`)), { recursive: true });
      writeFileSync(at(`s/${file}`), content);
    }
    writeFileSync(at('capture'), capture);
    const messages = [];
    const symbols = asFolder ? [at('s')] : Object.keys(files).map((file) => at(`s/${file}`));
    const { captures } = await report([at('capture')], {
      db: at('db'),
      symbols,
      onMessage: (text) => messages.push(text),
    });
    const frames = captures[0].errors[0]?.stacks.failure ?? captures[0].leaks[0].frames;
    return {
      frames: frames.map((frame) => frame.function && `${frame.function}:${frame.line}`),
      said: messages.join('\n'),
    };
  }
  const names = async (t, label, calls, ...scene) =>
    t.strictSame(
      (await name(...scene)).frames,
      calls.map(({ expected }) => expected),
      label,
    );
  const refuses = async (t, reason, ...scene) => {
    const { frames, said } = await name(...scene);
    t.strictSame(frames.filter(Boolean), [], String(reason));
    t.match(said, reason);
  };
  const symbolsZip = (libraries, kind = 'dbg', nameOf = (file) => `${file}.${kind}`) =>
    zipped(folder, Object.fromEntries(libraries.map((each) => [`${each.abi}/${nameOf(each.file)}`, each[kind]])));

  const trails = Object.keys(FOLDERS).map((abi) => linkLibrary(folder, 'trail', abi));
  const [arm64, thumb] = trails;
  const rebuilt = linkLibrary(folder, 'trail', 'arm64-v8a', { seed: 3 });

  for (const trail of [arm64, thumb]) {
    const { abi, mappingOffset } = trail;
    const maps = linkLibrary(folder, 'maps', abi, { seed: 5, constantBytes: 10 });
    const apk = apkOf(folder, [maps, trail]);
    const start = apk.starts.get(trail);
    const calls = HIDDEN.map(trail.call);
    const zip = { 'symbols.zip': symbolsZip([maps, trail]) };
    const both = { 'app.apk': apk.content, ...zip };
    const unstripped = { 'libtrail.so': trail.full };
    const inApk = (library, ...numbers) =>
      numbers.map(library.call).map(({ fileOffset, symbol }) => [apk.starts.get(library) + fileOffset, APK + symbol]);

    await t.test(`aligned to 16 KiB, in an APK, with no offset: ${abi}`, async (t) => {
      const log = logOf([...inApk(trail, ...HIDDEN), ...inApk(maps, 20, 301)]);
      await names(t, 'APK and symbols', [...calls, maps.call(20), maps.call(301)], log, both);
      await names(t, 'APK and library', calls, logOf(inApk(trail, ...HIDDEN)), {
        'app.apk': apk.content,
        ...unstripped,
      });
      await refuses(t, /has no debug information/, log, { 'app.apk': apk.content });
      for (const files of [unstripped, zip]) await refuses(t, /Pass the one that was installed/, log, files);

      const repacked = { 'app.apk': apkOf(folder, [trail, maps], 0x10000).content, ...zip };
      await refuses(t, /Pass the one that was installed/, log, repacked);
      const exported = logOf([...inApk(trail, ...HIDDEN, 150), ...inApk(maps, 20)]);
      for (const files of [unstripped, zip, repacked])
        await names(t, 'by an exported function', [...calls, trail.call(150), { expected: null }], exported, files);

      const fromMapping = logOf(calls.map(({ fileOffset }) => [fileOffset - mappingOffset, APK]));
      const { frames } = await name(fromMapping, both);
      t.ok(frames.filter(Boolean).length >= 4, 'Android 13');
      t.strictSame(
        frames,
        calls.map(({ expected }, index) => frames[index] && expected),
      );
      const large = [20, 301, 77].map(maps.call);
      const log16 = logOf(large.map(({ address }) => [apk.starts.get(maps) + address, APK]));
      await names(t, 'pages of 16 KiB, header mapped with the code', large, log16, both);
      const withOffset = logOf(calls.map(({ address }) => [start + address, `${APK} (offset 0x${hex(start)})`]));
      for (const files of [both, unstripped]) await names(t, 'pages of 16 KiB', calls, withOffset, files);
    });

    await t.test(`one frame is named rightly or not at all: ${abi}`, async (t) => {
      const sample = Array.from({ length: 12 }, (_, index) => 1 + 33 * index);
      const results = [];
      for (const n of sample) results.push((await name(logOf(inApk(trail, n)), both)).frames[0]);
      t.strictSame(
        results,
        sample.map((n, index) => results[index] && trail.call(n).expected),
      );
      t.ok(results.filter(Boolean).length >= 10);
    });

    await t.test(`aligned to 16 KiB, and extracted: ${abi}`, async (t) => {
      const library = `${APP}/lib/${FOLDERS[abi]}/libtrail.so`;
      const pcs = {
        'pages of 16 KiB': ({ address }) => address,
        'Android 14': ({ fileOffset }) => fileOffset,
        'Android 13': ({ fileOffset }) => fileOffset - mappingOffset,
      };
      for (const [label, pcOf] of Object.entries(pcs)) {
        const logWith = (some) => logOf(some.map((call) => [pcOf(call), library + call.symbol]));
        await names(t, label, calls, logWith(calls), unstripped);
        await names(t, `${label}, by a name`, [calls[0], trail.call(150)], logWith([calls[0], trail.call(150)]), zip);
        // Counted from the mapping, this pc is too small for the other ways.
        if (label !== 'Android 13')
          await refuses(
            t,
            /more than one way fits.*pass the APK/,
            logWith([trail.call(label === 'Android 14' ? 391 : 7)]),
            zip,
          );
      }
    });

    await t.test(`dumps and tombstones of it: ${abi}`, async (t) => {
      const [base, { address, fileOffset }] = [0x7a000000, calls[2]];
      const codeStart = address - fileOffset + mappingOffset;
      const dumpWith = (info) =>
        'Android Native Heap Dump v1.2\n\nTotal memory: 64\nAllocation records: 1\nBacktrace size: 16\n\n' +
        `z 0  sz 64  num 1  bt ${hex(base + address)}\n${info ? `  bt_info {"${APK}" ${hex(info)} "" 0}\n` : ''}MAPS\n` +
        `${hex(base)}-${hex(base + mappingOffset + 0x1000)} r--p ${hex(start)} fd:03 17 ${APK}\n` +
        `${hex(base + mappingOffset + 0x1000)}-${hex(base + codeStart)} ---p 00000000 00:00 0\n` +
        `${hex(base + codeStart)}-${hex(base + 0x40000)} r-xp ${hex(start + mappingOffset)} fd:03 17 ${APK}\nEND\n`;
      for (const info of [null, address, fileOffset - mappingOffset])
        await names(t, `bt_info ${info}`, [calls[2]], dumpWith(info), both);

      const thumbBit = Number(abi === 'armeabi-v7a');
      const crash = (pcOf, rest, release) =>
        tombstoneOf(
          calls.map((call) => [pcOf(call) - thumbBit, rest]),
          release,
        );
      const lost = crash((call) => call.fileOffset - mappingOffset, `${APK} (offset 0x${hex(start + mappingOffset)})`);
      await names(t, 'the unwinder found no header', calls, lost, both);
      const identified = `/data/app/x/lib/${FOLDERS[abi]}/libtrail.so (BuildId: ${trail.buildId})`;
      for (const release of [10, undefined])
        await names(
          t,
          `no bias: ${release}`,
          calls,
          crash((call) => call.fileOffset, identified, release),
          unstripped,
        );
    });
  }

  await t.test('aligned to 4 KiB', async (t) => {
    for (const [abi, flags] of [
      ['arm64-v8a', []],
      ['armeabi-v7a', []],
      ['arm64-v8a', ['-Wl,--no-rosegment']],
    ]) {
      const small = linkLibrary(folder, 'trail', abi, { pageBytes: 4096, flags });
      const apk = apkOf(folder, [small], 0x40000);
      const calls = HIDDEN.map(small.call);
      const zip = { 'symbols.zip': symbolsZip([small]) };
      const logWith = (pcOf, rest) => logOf(calls.map((call) => [pcOf(call), rest]));
      const path = flags.length > 0 ? APK : `${APK} (offset 0x40000)`;
      for (const key of ['address', 'fileOffset'])
        await names(
          t,
          `${abi} ${flags}, ${key}`,
          calls,
          logWith((call) => 0x40000 + call[key], path),
          { 'a.apk': apk.content, ...zip },
        );
      await names(
        t,
        'extracted',
        calls,
        logWith((call) => call.address, `${APP}/lib/${FOLDERS[abi]}/libtrail.so`),
        zip,
      );
    }
  });

  const bundleOf = (libraries) =>
    zipped(
      folder,
      Object.fromEntries(
        libraries.flatMap(({ abi, file, stripped, dbg }) => [
          [`base/lib/${abi}/${file}`, stripped],
          [`BUNDLE-METADATA/com.android.tools.build.debugsymbols/${abi}/${file}.dbg`, dbg],
        ]),
      ),
    );
  const unity = (kind) => trails.map((each) => [`${each.abi}/libtrail.${kind}.so`, each[kind]]);
  const given = {
    FULL: { files: { 'native-debug-symbols.zip': symbolsZip(trails) }, lacksCode: true },
    SYMBOL_TABLE: { files: { 'native-debug-symbols.zip': symbolsZip(trails, 'sym') }, lacksLines: true },
    AAB: { files: { 'app.aab': bundleOf(trails) } },
    Unity: { files: { 'symbols.zip': zipped(folder, Object.fromEntries([...unity('sym'), ...unity('dbg')])) } },
    'a build folder': {
      asFolder: true,
      files: {
        'outputs/apk/release/app.apk': apkOf(folder, trails).content,
        'intermediates/cxx/Debug/obj/arm64-v8a/libtrail.so': rebuilt.full,
        ...Object.fromEntries(
          trails.map(({ abi, full }) => [`intermediates/merged_native_libs/lib/${abi}/libtrail.so`, full]),
        ),
      },
    },
  };
  /** The first frame has faulted, in no call. */
  const crashIn = (trail, rest, functions = HIDDEN) => {
    const [first, ...callers] = functions.map(trail.call);
    return tombstoneOf([[first.start, rest], ...callers.map(({ address }) => [address, rest])]);
  };

  for (const [title, { files, asFolder, lacksCode, lacksLines }] of Object.entries(given)) {
    await t.test(`what a developer has: ${title}`, async (t) => {
      for (const trail of [arm64, thumb]) {
        const split = `${APP}/split_config.${trail.abi.replace('-', '_')}.apk`;
        const calls = HIDDEN.map(trail.call).map(({ expected }) => ({
          expected: lacksLines ? expected.replace(/\d+$/, 'null') : expected,
        }));
        const byPath = [`${split}!libtrail.so (offset 0x9c000)`, `[...]/lib/${FOLDERS[trail.abi]}/libtrail.so`];
        const byCalls = {
          [`${APK} (offset 0x9c000)`]: /Pass the APK that was installed/,
          'libtrail.so': /the device's ABI/,
        };
        const identified = [...byPath, ...Object.keys(byCalls), split].map(
          (rest) => `${rest} (BuildId: ${trail.buildId})`,
        );
        for (const rest of [...identified, ...byPath, ...(lacksCode ? [] : Object.keys(byCalls))])
          await names(t, rest, calls, crashIn(trail, rest), files, asFolder);
        if (lacksCode)
          for (const [rest, reason] of Object.entries(byCalls))
            await refuses(t, reason, crashIn(trail, rest, [121, 178, 201]), files);
        await refuses(t, /which library they lie in/, crashIn(trail, split), files, asFolder);
      }
    });
  }

  await t.test('a library with no build id is paired with its symbols', async (t) => {
    const bare = linkLibrary(folder, 'trail', 'arm64-v8a', { flags: ['-Wl,--build-id=none'] });
    await names(t, 'AAB', HIDDEN.map(bare.call), crashIn(bare, 'libtrail.so'), { 'app.aab': bundleOf([bare]) });
  });

  await t.test('a pc that is moved back by 1, or not at all, still fits', async (t) => {
    for (const [trail, ahead] of [
      [arm64, 3],
      [arm64, 4],
      [thumb, 3],
    ]) {
      const frames = HIDDEN.map(trail.call).map(({ address }) => [address + ahead, `${APK}!libtrail.so`]);
      await names(t, `${trail.abi} +${ahead}`, HIDDEN.map(trail.call), tombstoneOf(frames), {
        'libtrail.so': trail.full,
      });
    }
  });

  await t.test("a dump's maps show that a frame printed under a record is a file offset", async (t) => {
    const small = linkLibrary(folder, 'trail', 'arm64-v8a', { pageBytes: 4096 });
    const call = small.call(262);
    const dump = [
      `z 0  sz 64  num 1  bt ${hex(0x7a000000 + call.fileOffset)}`,
      ...numbered([[call.fileOffset, '/vendor/lib64/libtrail.so']], '  '),
      'MAPS\n7a000000-7a040000 r-xp 00000000 fd:03 17 /vendor/lib64/libtrail.so\nEND\n',
    ];
    await names(t, 'with no code to check', [call], dump.join('\n'), { 'libtrail.so.dbg': small.dbg });
  });

  await t.test('symbols that match nothing say why', async (t) => {
    const { files } = given.AAB;
    const id = `(BuildId: ${rebuilt.buildId})`;
    await refuses(t, /has build id \w+, and the capture has/, crashIn(rebuilt, `libtrail.so ${id}`), files);
    await refuses(
      t,
      /It has libtrail.so, and the frames lie in base.apk \(build id/,
      crashIn(rebuilt, `${APK} ${id}`),
      files,
    );
    await refuses(t, /frames lie in libmaps.so\. Pass/, crashIn(arm64, 'libmaps.so'), files);
    await refuses(t, /has no calls where the frames are/, crashIn(rebuilt, `${APK}!libtrail.so`), {
      'libtrail.so': arm64.full,
    });
    await refuses(t, /It has no library/, crashIn(arm64, 'libtrail.so'), { 'artifact.zip': zipped(folder, files) });
  });

  await t.test('an address in the process is never looked up', async (t) => {
    const { address } = arm64.call(7);
    await refuses(
      t,
      /libtrail.so stay as they are/,
      tombstoneOf([[0x7a10000000 + address, 'libtrail.so']]),
      given.AAB.files,
    );
    const namer = new SiteNamer();
    t.teardown(() => namer.close());
    writeFileSync(path.join(folder, 'libtrail.so'), arm64.full);
    await namer.addPath(path.join(folder, 'libtrail.so'));
    const site = { ...UNKNOWN_SITE, pc: `0x${hex(address)}`, library: 'libtrail.so' };
    t.strictSame(await namer.name([site, { ...site, pcBase: 'elf' }], {}, []), [1]);
    t.match([...namer.warnings], [/addresses in the process/]);
  });
});
