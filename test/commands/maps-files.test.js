import t from 'tap';
import { workspace } from '../support/mdtool.js';

const dump = (dup) => ` Allocation count 1\n Total memory ${8 * dup}\nsize 8, dup ${dup}, 0xa7c016b2, 0xa7c01900\n`;
const maps = (start, library) => `${start}0000-${start}8000 r-xp 00000000 b3:0a 411    /lib/${library}\n`;
const FILES = {
  dump: dump(1),
  later: dump(2),
  maps: maps('a7c0', 'liba.so'),
  smaps: `$ adb shell cat /proc/7/smaps\r\n${maps('a7c0', 'liba.so')}Rss:    4 kB\r\nVmFlags: rd ex\r\n`,
  other: maps('b7c0', 'libb.so'),
  rival: maps('a7c0', 'libc.so'),
  mixed: `${maps('a7c0', 'liba.so').repeat(30)}+++ ALLOCATION 0x10 UNKNOWN POINTER (free)\n`,
};

t.test('a dump with no maps takes those that are named with it', async (t) => {
  const { mdtool, shell } = workspace(t, FILES);
  shell('mkdir both && cp dump other both && gzip -c maps > both/maps.gz');
  for (const files of [['dump', 'maps'], ['smaps', 'other', 'maps', 'dump'], ['both']]) {
    const { captures } = JSON.parse(mdtool(['report', ...files, '--format', 'json']).stdout);
    t.has(
      captures,
      { length: 1, 0: { leaks: [{ frames: [{ library: '/lib/liba.so', pc: '0x16b2' }] }] } },
      files.join(),
    );
  }
  t.match(mdtool(['diff', 'dump', 'later', 'maps']).stdout, 'liba.so+0x16b2');
  const { status, stdout } = mdtool(['check', 'dump', 'maps', '--max-leaked', '8']);
  t.equal(status, 0);
  t.notMatch(stdout, 'holds no capture');
  t.equal(mdtool(['check', 'dump', 'mixed']).status, 1, 'a log that begins with maps is still checked');
});

t.test('without maps that fit, it says how to get them', async (t) => {
  const { mdtool } = workspace(t, FILES);
  for (const [files, reason] of [
    [[], /^$/],
    [['other'], /other has code at only 0 of its 2/],
    [['maps', 'rival'], /they disagree/],
  ]) {
    const { stdout, stderr } = mdtool(['report', 'dump', ...files]);
    t.match(stdout.replace(/\s+/g, ' '), 'adb shell cat /proc/PID/maps');
    t.notMatch(stdout, /lib\w\.so|mdtool symbolize/);
    t.match(stderr.replace(/\s+/g, ' '), reason);
  }
});
