// Reads one fact, and trusts none of its fields.
import { FACT_ANCHOR, type Fact, type FactType } from '../../model/fact.js';
import type { LossKind } from '../../model/loss.js';
import { CHECKS } from '../../model/process.js';

type Test = (value: unknown) => boolean;
type Shape = Record<string, Test>;

const count: Test = (value) => Number.isSafeInteger(value) && (value as number) >= 0;
const text: Test = (value) => typeof value === 'string';
const hex: Test = (value) => typeof value === 'string' && /^[\da-f]{1,16}$/.test(value);
const oneOf = (choices: readonly unknown[]) => (value: unknown) => choices.includes(value);
const listOf = (test: Test) => (value: unknown) => Array.isArray(value) && value.every(test);
const maybe = (test: Test) => (value: unknown) => value === undefined || test(value);

function fits(value: unknown, shape: Shape): boolean {
  if (typeof value !== 'object' || value === null) return false;
  for (const field in shape) if (!shape[field]!((value as Record<string, unknown>)[field])) return false;
  return true;
}

const SHIM_LOSSES: LossKind[] = [
  ...(['not-enabled', 'own-malloc', 'own-new', 'own-operators', 'own-pools', 'other-tool'] as const),
  ...(['unchecked-library', 'other-namespace', 'exit-checks-skipped', 'leak-list-failed'] as const),
  ...(['unlogged-errors', 'unwritten-lines'] as const),
];

const COVERAGE = { guardedAllocations: count, allocations: count, guardedStacks: count, stacks: count };
const NUMBERING = { id: maybe(hex), n: maybe(count), copyOf: maybe(hex) };
const STATUS = { status: maybe(count), signal: maybe(count) };
const TOTALS = { errors: maybe(count), guardPages: maybe((value) => fits(value, COVERAGE)) };
const PROGRAM = { path: maybe(text), folder: maybe(text) };

const SHAPES: Record<FactType, Shape> = {
  start: { id: hex, program: text, executable: maybe(text), timeUs: count, checks: maybe(listOf(oneOf(CHECKS))) },
  fork: { id: hex, program: text, checks: listOf(oneOf(CHECKS)) },
  exec: { id: hex, ...PROGRAM, ...TOTALS },
  'exec-failed': { id: hex },
  spawn: { id: hex, ...PROGRAM, pid: maybe(count), sinceUs: count },
  reaped: { id: hex, ...STATUS, pid: count },
  crash: { id: hex, signal: count },
  end: { id: hex, ...STATUS, ...TOTALS },
  loss: {
    kind: oneOf(SHIM_LOSSES),
    subject: maybe(text),
    detail: maybe(text),
    count: maybe(count),
    program: maybe(text),
  },
  note: { text },
  repeats: { address: hex, number: count, count },
  'leak-list': { blocks: count },
  trace: { path: text },
  scan: { trigger: oneOf(['exit', 'request']), program: text },
  'scan-failed': { cause: text },
  'scan-done': {
    blocks: count,
    usableSizesOf: maybe(text),
    sleepingThreads: maybe(count),
    runningThreads: maybe(count),
  },
  reachable: { bytes: count, blocks: count },
  run: {},
  'run-end': { ...STATUS, pid: count, facts: count, running: listOf(count) },
};

/** Null if it is cut off, damaged, or of a later release. */
export function parseFact(line: string): Fact | null {
  try {
    const fact = JSON.parse(line.slice(line.indexOf(FACT_ANCHOR), line.lastIndexOf('}') + 1)) as Fact;
    return Object.hasOwn(SHAPES, fact.fact) && fits(fact, NUMBERING) && fits(fact, SHAPES[fact.fact]) ? fact : null;
  } catch {
    return null;
  }
}
