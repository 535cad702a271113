// The commands that turn malloc debug on and off, for each release of Android.
import { adbShell, backslashed, quoted, setprop, singleQuoted } from '../base/shell.js';
import { DEVICE_COMMANDS } from './device-commands.js';
import { hasAny, valueOf, wordOf, type GivenOption } from './parse.js';
import { ALIASES_API, BACKTRACES, HEAP_CHECKS, isOnDevice, OPTIONS_API } from './table.js';

export const MAX_VALUE_BYTES = 91;
/** Android 8 lifted the limit on names, and began to read LIBC_DEBUG_MALLOC_OPTIONS. */
const ANDROID_8 = 26;
/** 32 with the final NUL. */
const MAX_OLD_NAME_LENGTH = 31;

const VARIABLE = 'LIBC_DEBUG_MALLOC_OPTIONS';
const OPTIONS = 'libc.debug.malloc.options';
const PROGRAM = 'libc.debug.malloc.program';
const ENV_GATE = 'libc.debug.malloc.env_enabled';
const FORK_LOOP = 'dalvik.vm.force-java-zygote-fork-loop';
const ZYGOTE = 'app_process';
const ANDROID_12 = [31, 32];
const WRAP_SCRIPT_API = 27;
const RESTART = [adbShell('stop'), adbShell('start')];

const LEVELS = [
  {
    level: 10,
    nearestTo: HEAP_CHECKS,
    does: 'has guards, holds freed blocks back and logs leaks, but feeds no heap dump',
  },
  { level: 1, nearestTo: BACKTRACES, does: 'keeps the stack of each allocation, for heap dumps' },
  { level: 5, nearestTo: ['fill', 'fill_on_alloc', 'fill_on_free'], does: 'fills new and freed blocks' },
];

export interface PropertyValue {
  value: string;
  fits: boolean;
  /** What was done to make it fit, or why it does not. */
  notes: string[];
}

export const optionString = (given: GivenOption[]) => given.map(wordOf).join(' ');

/** The first spelling that fits, else the shortest. `embed` gives the ways to write an option string in the value. */
function fitProperty(given: GivenOption[], api: number, embed = (text: string) => [text]): PropertyValue {
  const terse = given.map((option) =>
    valueOf(option) === option.rule.operand?.default ? { ...option, valueText: '' } : option,
  );
  const aliased = terse.map((option) => ({ ...option, spelling: option.rule.alias ?? option.rule.name }));
  const attempts = [
    { options: given, how: null },
    { options: terse, how: 'by leaving out default values' },
    ...(api < ALIASES_API ? [] : [{ options: aliased, how: `with aliases, which need API ${ALIASES_API}` }]),
  ].flatMap(({ options, how }) =>
    embed(optionString(options)).map((value) => ({ value, how, bytes: Buffer.byteLength(value) })),
  );
  const fitting = attempts.find(({ bytes }) => bytes <= MAX_VALUE_BYTES);
  if (fitting) {
    const notes = fitting.how ? [`Shortened to fit a property's ${MAX_VALUE_BYTES} bytes ${fitting.how}.`] : [];
    return { value: fitting.value, fits: true, notes };
  }
  const { value, bytes } = attempts.reduce((best, attempt) => (attempt.bytes < best.bytes ? attempt : best));
  const aliases = api < ALIASES_API ? `aliases need API ${ALIASES_API}` : 'even with aliases';
  const note = `The value does not fit a property: it has ${bytes} bytes (${aliases}), and the limit is ${MAX_VALUE_BYTES}.`;
  return { value, fits: false, notes: [note] };
}

/** The name that the zygote looks up. No property's name may end in a dot. */
function wrapProperty(app: string, api: number): string {
  const name = `wrap.${app}`;
  return api < ANDROID_8 ? name.slice(0, MAX_OLD_NAME_LENGTH).replace(/\.$/, '') : name;
}

export interface Target {
  /** Infinity for the newest release. */
  api: number;
  app?: string;
  program?: string;
}

export interface Steps {
  /** Lines for a POSIX shell on the host. Empty where this way cannot work; the notes say why. */
  on: string[];
  off: string[];
  notes: string[];
}

export interface Recipe extends Steps {
  id: 'platform' | 'app' | 'wrap.sh' | 'environment' | 'legacy' | 'linux';
  title: string;
}

const impossible = (...notes: string[]): Steps => ({ on: [], off: [], notes });

function tooLong({ notes }: PropertyValue, api: number): Steps {
  const otherWay = api < ANDROID_8 ? '' : ', or use a way that needs no property';
  return impossible(...notes, `Drop an option or shorten a path${otherWay}.`);
}

function throughProperties(properties: [name: string, value: string][], then: string[], notes: string[]): Steps {
  return {
    on: [DEVICE_COMMANDS.becomeRoot, ...properties.map(([name, value]) => setprop(name, value)), ...then],
    off: [...properties.map(([name]) => setprop(name, '')), ...then],
    notes,
  };
}

/** Android 7 ignores the options of any process without LIBC_DEBUG_MALLOC_ENABLE while a gate from before is set. */
const withoutGate = (api: number): [string, string][] =>
  api >= OPTIONS_API && api < ANDROID_8 ? [[ENV_GATE, '']] : [];

/** Sets the program filter first, so that no other process starts with the options. An empty one clears an old one. */
function systemWide(name: string, value: string, api: number, program: string | undefined, notes: string[]): Steps {
  const restarts = program === undefined || program.startsWith(ZYGOTE);
  const scope = restarts
    ? `This restarts the framework and every app.${program ? '' : ' --program NAME picks one program.'}`
    : `Then start ${program} again: a process reads the properties only as it starts.`;
  const filter: [string, string] = [PROGRAM, program ?? ''];
  return throughProperties([filter, ...withoutGate(api), [name, value]], restarts ? RESTART : [], [...notes, scope]);
}

function platform(given: GivenOption[], { api, program }: Target): Steps {
  const fitted = fitProperty(given, api);
  return fitted.fits ? systemWide(OPTIONS, fitted.value, api, program, fitted.notes) : tooLong(fitted, api);
}

function rootedApp(given: GivenOption[], { api, app: named }: Target): Steps {
  const app = named ?? 'com.example.app';
  const wrap = wrapProperty(app, api);
  const properties: [string, string][] = [];
  const notes = named ? [] : ["--app PACKAGE puts in your app's name."];
  const inline = fitProperty(given, api, (text) =>
    [backslashed(text), singleQuoted(text)].map((word) => `${VARIABLE}=${word} logwrapper`),
  );
  if (api >= ANDROID_8 && inline.fits) {
    properties.push([wrap, inline.value]);
    notes.push(...inline.notes);
  } else {
    const apart = fitProperty(given, api);
    if (!apart.fits) return tooLong(apart, api);
    // `$@` expands to nothing. Any wrapper makes the app start in a new app_process, which reads the properties.
    properties.push([PROGRAM, ZYGOTE], ...withoutGate(api), [OPTIONS, apart.value], [wrap, '$@']);
    if (api >= ANDROID_8) notes.push('The options do not fit in the wrap. property, so they get one of their own.');
    notes.push(...apart.notes, 'While these are set, a restart of the framework turns the options on for every app.');
  }
  if (wrap !== `wrap.${app}`) {
    notes.push('Before Android 8 a property name has 32 characters, its final NUL included, so this one is cut.');
  }
  const bug = 'Android 12 brought a bug that can make it ignore wrap. properties';
  if (ANDROID_12.includes(api)) {
    const workaround = `${bug}; the fork-loop property and the restart get around it. Then start the app.`;
    return throughProperties([...properties, [FORK_LOOP, 'true']], RESTART, [...notes, workaround]);
  }
  notes.push('Then start the app again.');
  if (api > Math.max(...ANDROID_12)) {
    notes.push(`${bug}. If nothing happens: ${[setprop(FORK_LOOP, 'true'), ...RESTART].join('; ')}`);
  }
  // `com.example.app:remote` is a process of com.example.app.
  return throughProperties(properties, [adbShell('am', 'force-stop', quoted(app.split(':')[0]!))], notes);
}

function wrapScript(given: GivenOption[], { api }: Target): Steps {
  if (api < WRAP_SCRIPT_API) return impossible(`wrap.sh needs API ${WRAP_SCRIPT_API}.`);
  const lines = ['#!/system/bin/sh', `export ${VARIABLE}=${quoted(optionString(given))}`, 'exec "$@"'];
  return {
    on: [`printf '%s\\n' ${lines.map(singleQuoted).join(' ')} > wrap.sh`],
    off: ['rm wrap.sh'],
    notes: [
      'Run these in src/main/resources/lib/ABI/ for each ABI, then build and install the app.',
      'It must be debuggable, and extract its native libraries (useLegacyPackaging = true).',
    ],
  };
}

function environment(given: GivenOption[], { api, program }: Target): Steps {
  const command = quoted(program ?? 'ls');
  const notes = ['This covers that one run, and the processes that it starts.'];
  if (api >= ANDROID_8)
    return { on: [adbShell(`${VARIABLE}=${quoted(optionString(given))}`, command)], off: [], notes };
  const fitted = fitProperty(given, api);
  if (!fitted.fits) return tooLong(fitted, api);
  // A program filter from before would apply here too. The gate is set first, so that no other process starts with the options.
  const properties: [string, string][] = [
    [ENV_GATE, '1'],
    [PROGRAM, ''],
    [OPTIONS, fitted.value],
  ];
  const steps = throughProperties(properties, [], [...fitted.notes, ...notes]);
  return { ...steps, on: [...steps.on, adbShell('LIBC_DEBUG_MALLOC_ENABLE=1', command)] };
}

function legacy(given: GivenOption[], { api, app, program }: Target): Steps {
  const nearest = LEVELS.find(({ nearestTo }) => hasAny(given, ...nearestTo));
  if (!nearest) return impossible('No level does what these options do.');
  const notes = [`Level ${nearest.level} is the nearest: it ${nearest.does}. A level takes no values.`];
  if (api < 19) notes.push('Before API 19, malloc debug may not work at all.');
  return systemWide('libc.debug.malloc', String(nearest.level), api, program ?? (app && ZYGOTE), notes);
}

function linux(given: GivenOption[], { program }: Target): Steps {
  const command = `mdtool run --options ${quoted(optionString(given))} -- ${quoted(program ?? './program')}`;
  return { on: [command], off: [], notes: [] };
}

const DEVICE_WAYS = [
  { id: 'platform', title: 'A platform process (needs root)', steps: platform },
  { id: 'app', title: 'An app on a rooted device', steps: rootedApp },
  { id: 'wrap.sh', title: 'A debuggable app, with wrap.sh (no root)', steps: wrapScript },
  { id: 'environment', title: 'A program started from the shell, through its environment', steps: environment },
] as const;

/** The options that this API level accepts, spelled as it accepts them. */
export function forDevice(given: GivenOption[], api: number): GivenOption[] {
  return given
    .filter(({ rule }) => isOnDevice(rule, api))
    .map((option) => (api < ALIASES_API ? { ...option, spelling: option.rule.name } : option));
}

export function recipesFor(given: GivenOption[], target: Target): Recipe[] {
  const accepted = forDevice(given, target.api);
  const ways = accepted.length > 0 ? DEVICE_WAYS : [];
  const recipes: Recipe[] = ways.map(({ id, title, steps }) => ({ id, title, ...steps(accepted, target) }));
  if (target.api < OPTIONS_API || target.api === Infinity) {
    recipes.push({ id: 'legacy', title: 'API 23 and older (needs root)', ...legacy(given, target) });
  }
  return [...recipes, { id: 'linux', title: 'Linux', ...linux(given, target) }];
}
