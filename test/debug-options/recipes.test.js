// Runs the printed commands through real shells. The stand-in adb hands its arguments to a second sh, as a device does.
import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import t from 'tap';
import { explainOptions } from '../../dist/src/operations/explain-options.js';
import { optionsText } from '../../dist/src/reports/text/options.js';
import { root, workspace } from '../support/mdtool.js';

const record = 'echo "${0##*/} $*" >> calls';
const STAND_INS = {
  adb: '[ "$1" = root ] && exit; [ "$1" = shell ] || exit 1; shift; exec sh -c "$*"',
  setprop: `[ $# = 2 ] && [ $(printf %s "$2" | wc -c) -le 91 ] && printf %s "$2" > "properties/$1"`,
  logwrapper: 'exec "$@"',
  show: 'printf %s "$LIBC_DEBUG_MALLOC_OPTIONS$LIBC_DEBUG_MALLOC_ENABLE"',
  mdtool: 'printf "%s\\n" "$@"',
  am: record,
  stop: record,
  start: record,
};
const OPTIONS = 'libc.debug.malloc.options';
const PROGRAM = 'libc.debug.malloc.program';

function device(t) {
  const scripts = Object.entries(STAND_INS).map(([name, body]) => [name, `#!/bin/sh\n${body}\n`]);
  const { folder, file } = workspace(t, Object.fromEntries(scripts));
  for (const [name] of scripts) chmodSync(file(name), 0o755);
  mkdirSync(file('properties'));
  const env = { PATH: `${folder}:/usr/bin:/bin` };
  const sh = (...lines) => execFileSync('sh', ['-ec', lines.join('\n')], { cwd: folder, env, encoding: 'utf8' });
  const read = (name) => readFileSync(file(name), 'utf8');
  const properties = () =>
    Object.fromEntries(
      readdirSync(file('properties'))
        .map((name) => [name, read(`properties/${name}`)])
        .filter(([, value]) => value),
    );
  return { sh, properties, read, file };
}

const recipe = (id, text, target) => explainOptions(text, target).recipes.find((each) => each.id === id);

const AWKWARD = ['/plain', `/it's`, '/"q"', '$HOME/$(id)', '`id`;&|', 'a\\b\\', `'"$'\\"!`, `'"$'\\"`, '~/*#(é)'];

for (const text of ['guard', ...AWKWARD.map((path) => `bt bt_dmp_pre=${path} fill`)]) {
  t.test(`${text} arrives as written`, async (t) => {
    const { sh, properties, file } = device(t);
    const explanation = explainOptions(text, { app: 'a.b', program: 'show' });
    const [platform, app, script, environment, , linux] = explanation.recipes;
    const printed = optionsText(explanation);
    t.ok(explanation.recipes.flatMap(({ on }) => on).every((line) => printed.includes(` ${line}\n`)));

    sh(...platform.on);
    t.strictSame(properties(), { [OPTIONS]: text, [PROGRAM]: 'show' });
    sh(...platform.off, ...app.on);
    t.equal(sh(`${properties()['wrap.a.b']} show`), text, 'through the shell that the zygote starts');
    sh(...app.off);
    t.strictSame(properties(), {});
    t.equal(sh(...script.on, 'sh wrap.sh show', ...script.off), text);
    t.notOk(existsSync(file('wrap.sh')));
    t.equal(sh(...environment.on), text);
    t.equal(sh(...linux.on), `run\n--options\n${text}\n--\nshow\n`);
  });
}

t.test('a property holds 91 bytes', async (t) => {
  const { sh, properties } = device(t);
  const sized = (bytes) => `backtrace backtrace_dump_prefix=é${'x'.repeat(bytes - 34)}`;
  const stored = (text, api) => (sh(...recipe('platform', text, { api }).on), properties()[OPTIONS]);
  t.equal(stored(sized(91), 34), sized(91));
  t.match(stored(sized(92), 34), /^bt bt_dmp_pre=éx{58}$/);
  t.equal(stored(sized(91).replace(' ', '=16 '), 33), sized(91), 'a default is left out');
  t.match(recipe('platform', sized(92), { api: 33 }), { on: { length: 0 }, notes: [/92 bytes \(aliases need API 34/] });
  t.match(recipe('app', sized(110)), { on: { length: 0 }, notes: [/92 bytes \(even with aliases/] });
  t.equal(sh(...recipe('environment', sized(200), { program: 'show' }).on), sized(200));

  sh(...recipe('app', sized(91), { api: 33, app: 'a.b' }).on);
  t.strictSame(properties(), { [OPTIONS]: sized(91), [PROGRAM]: 'app_process', 'wrap.a.b': '$@' });
});

t.test('the traps of each release', async (t) => {
  const after = (id, text, target) => {
    const { sh, properties, read } = device(t);
    const { on, off } = recipe(id, text, target);
    const result = { output: sh(': > calls', ...on), properties: properties(), calls: read('calls') };
    sh(...off);
    t.strictSame(properties(), {}, 'off clears everything');
    return result;
  };
  const wrapper = 'LIBC_DEBUG_MALLOC_OPTIONS=backtrace logwrapper';
  t.strictSame(after('app', 'bt bt_sz=8 check_unreachable_on_exit', { api: 31, app: 'a.b' }), {
    output: '',
    properties: { 'dalvik.vm.force-java-zygote-fork-loop': 'true', 'wrap.a.b': wrapper },
    calls: 'stop \nstart \n',
  });
  t.has(after('app', 'bt', { api: 30, app: 'a.b:remote' }), {
    properties: { 'wrap.a.b:remote': wrapper },
    calls: 'am force-stop a.b\n',
  });
  const wrapName = (app, api) => Object.keys(after('app', 'guard', { api, app }).properties).at(-1);
  t.equal(wrapName('com.example.a_very_long_package', 25), 'wrap.com.example.a_very_long_pa');
  t.equal(wrapName('com.example.a_very_long_p.ckage', 25), 'wrap.com.example.a_very_long_p');
  t.equal(wrapName('com.example.a_very_long_package', 26), 'wrap.com.example.a_very_long_package');
  t.has(after('environment', 'guard fill', { api: 25, program: 'show' }), {
    output: '1',
    properties: { 'libc.debug.malloc.env_enabled': '1', [OPTIONS]: 'guard fill' },
  });
  for (const [text, level] of Object.entries({ 'bt guard': '10', 'bt fill': '1', fill_on_free: '5' })) {
    const { properties } = after('legacy', text, { api: 23, program: `it's $x` });
    t.strictSame(properties, { 'libc.debug.malloc': level, [PROGRAM]: `it's $x` });
  }
  t.strictSame(recipe('legacy', 'record_allocs').on, []);
  t.strictSame(recipe('wrap.sh', 'guard', { api: 25 }).on, []);
});

t.test("one of Android 7's ways leaves nothing in the way of the next", async (t) => {
  const { sh, properties } = device(t);
  const turnOn = (id, program) => sh(...recipe(id, 'guard', { api: 25, app: 'a.b', program }).on);
  for (const id of ['platform', 'app']) {
    turnOn('platform', 'cameraserver');
    turnOn('environment', 'show');
    t.notOk(properties()[PROGRAM], 'no program filter');
    turnOn(id);
    t.notOk(properties()['libc.debug.malloc.env_enabled'], 'no gate');
  }
});

t.test('advice leads to commands that get the options to the app', async (t) => {
  const { mdtool, shell } = workspace(t, {
    quiet: 'I/App( 7): hello\n',
    off: 'Native heap dump not available. To enable, run these commands (requires root):\n',
    scan: '** MEMINFO in pid 7 [org.example] **\n  96 bytes in 1 unreachable allocation\n  96 bytes unreachable at 7b20\n',
  });
  for (const [file, app, options] of [
    ['quiet', 'PACKAGE', 'backtrace guard leak_track verbose'],
    ['off', 'PACKAGE', 'backtrace'],
    ['scan', 'org.example', 'backtrace backtrace_size=96'],
  ]) {
    const { stdout, stderr } = mdtool(['report', file]);
    const [, advice] = /`(mdtool options [^`]+)`/.exec((stdout + stderr).replace(/\s+/g, ' '));
    const { sh, properties } = device(t);
    sh(...JSON.parse(shell(`${advice} --json`).stdout).recipes.find(({ id }) => id === 'app').on);
    t.equal(sh(`${properties()[`wrap.${app}`]} show`), options, file);
  }
});

t.test('no other file spells a command for a device', async (t) => {
  const spellers = readdirSync(`${root}/src`, { recursive: true }).filter(
    (file) =>
      file.endsWith('.ts') &&
      /adb (?:shell (?!cat\b)|root|logcat -G)|setprop /.test(
        readFileSync(`${root}/src/${file}`, 'utf8').replace(/^import .*/gm, ''),
      ),
  );
  t.strictSame(spellers.sort(), ['base/shell.ts', 'debug-options/device-commands.ts']);
});
