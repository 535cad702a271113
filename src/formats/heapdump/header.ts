// A dump's header lines, as devices write them and as people retype them.
import { MEDIA_SERVER, type Dump } from './dump.js';

const IS = String.raw`[ :=*]+`;
const COUNT = String.raw`(\d{1,3}(?:,\d{3}){1,4}|\d{1,15})`;
const countOf = (text = '') => Number(text.replaceAll(',', ''));

interface HeaderLine {
  /** How the line begins, as a pattern without groups. */
  label: string;
  pattern: RegExp;
  isSet(dump: Dump): boolean;
  set(dump: Dump, match: RegExpExecArray): void;
}

function headerLine(label: string, value: string, isSet: HeaderLine['isSet'], set: HeaderLine['set']): HeaderLine {
  return { label, pattern: new RegExp(`^${label}${value}$`, 'i'), isSet, set };
}

const hasBytes = (dump: Dump) => dump.statedBytes !== undefined;
const hasBacktraceSize = (dump: Dump) => dump.details.backtraceSize !== undefined;
const setBacktraceSize: HeaderLine['set'] = (dump, [, size]) => {
  dump.details.backtraceSize = countOf(size);
};

export const HEADER_LINES = [
  headerLine(
    'Build +fingerprint',
    `${IS}['‘’"“]?(.*?)['’”]?`,
    (dump) => dump.details.buildFingerprint !== undefined,
    (dump, [, fingerprint]) => {
      dump.details.buildFingerprint = fingerprint;
    },
  ),
  headerLine('Total +memory', `${IS}${COUNT}(?: *bytes| *B)?`, hasBytes, (dump, [, bytes]) => {
    dump.statedBytes = countOf(bytes);
  }),
  headerLine(
    'Allocations? +(?:records?|count)',
    `${IS}${COUNT}`,
    (dump) => dump.statedRecords !== undefined,
    (dump, [line, records]) => {
      dump.statedRecords = countOf(records);
      if (/count/i.test(line)) dump.details.version ??= MEDIA_SERVER;
    },
  ),
  headerLine('Back ?trace +size', `${IS}${COUNT}`, hasBacktraceSize, setBacktraceSize),
  headerLine(
    'WARNING: +mismatched +backtrace +sizes',
    String.raw` +\((\d+) +vs\. +\d+\)`,
    hasBacktraceSize,
    setBacktraceSize,
  ),
  // 4192 bytes in 2 allocations
  headerLine(
    String.raw`(?=\d{1,15} +bytes +in +\d+ +allocations$)`,
    String.raw`(\d+)\D+(\d+)\D+`,
    hasBytes,
    (dump, [, bytes, records]) => {
      dump.statedBytes = countOf(bytes);
      dump.statedRecords = countOf(records);
      dump.hasVagueHeader = true;
    },
  ),
];
