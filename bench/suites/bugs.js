// Which of the bugs in bench/bugs/ each tool finds. A tool is scored by what it reports, whatever the marks expect.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import path from 'node:path';
import { bugs, FLAGS, linesIn, sources } from '../bugs/catalog.js';
import { db, removeDb } from '../inputs.js';
import { mdtool as cli, run, scratch } from '../measure.js';
import { figure, heading } from '../scoreboard.js';

function compiled(source, variant, flags) {
  const program = scratch(`${path.parse(source).name}-${variant}`);
  run({ command: [source.endsWith('.c') ? 'gcc' : 'g++', ...FLAGS, ...flags, source, '-o', program] });
  return program;
}

/** Unlike `run`, this takes any ending, since a bug may kill its program. */
function outputOf([program, ...args]) {
  const result = spawnSync(program, args, { cwd: scratch(''), encoding: 'utf8', maxBuffer: 1 << 28 });
  if (result.error) throw result.error;
  return result;
}

function underMdtool(command, bug) {
  removeDb();
  const { captures } = JSON.parse(outputOf(cli('run', '--json', '--db', db, '--', ...command)).stdout);
  assert.ok(captures.length > 0, 'mdtool checked nothing');
  const findings = captures.flatMap(({ errors, leaks }) => (bug.kind === 'leak' ? leaks : errors));
  return findings.map(({ frames, stacks }) => linesIn(frames ?? stacks.failure, bug));
}

/** For each report, the lines of the bug's file in its first stack. */
function linesInReports(reports, stack, { source }) {
  const place = new RegExp(`\\b${path.basename(source)}:(\\d+)`, 'g');
  return reports.map((report) => [...(stack.exec(report)?.[0] ?? '').matchAll(place)].map(([, line]) => Number(line)));
}

function underValgrind(command, bug) {
  const flags = ['--leak-check=full', '--num-callers=30', '--error-markers=BEGIN,END'];
  const { stderr } = outputOf(['valgrind', ...flags, ...command]);
  // A bad write can damage valgrind's own heap, and it then stops with no summary.
  assert.match(stderr, /ERROR SUMMARY|== BEGIN/);
  const reports = stderr.match(/== BEGIN\n[^]*?== END\n/g) ?? [];
  const relevant = reports.filter((report) => /in loss record/.test(report) === (bug.kind === 'leak'));
  return linesInReports(relevant, /(^==\d+== +(at|by) 0x.*\n)+/m, bug);
}

function underAsan(command, bug) {
  const start = bug.kind === 'leak' ? /^\w+ leak of /m : /ERROR: AddressSanitizer/;
  return linesInReports(outputOf(command).stderr.split(start).slice(1), /(^ +#\d+ .*\n)+/m, bug);
}

function score(tool, findingsOf, variant = 'plain', flags = []) {
  heading(`${bugs.length} bugs in C and C++ under ${tool}`);
  const programs = new Map(sources.map((source) => [source, compiled(source, variant, flags)]));
  // With no argument a program runs no bug. A finding there would count for every one.
  for (const [source, program] of programs) {
    for (const kind of ['leak', 'unseen']) assert.deepEqual(findingsOf([program], { source, kind }), []);
  }
  const results = bugs.map((bug) => ({ ...bug, findings: findingsOf([programs.get(bug.source), bug.name], bug) }));
  const found = results.filter(({ findings }) => findings.length > 0);
  const elsewhere = found.filter(({ findings, lines }) => !findings.flat().includes(lines.faulty));
  figure('found', found.length);
  figure('found at the faulty line', found.length - elsewhere.length);
  for (const { name, findings } of results) if (findings.length === 0) console.log(`  missed: ${name}`);
  for (const { name } of elsewhere) console.log(`  found at another line: ${name}`);
}

export const mdtool = () => score('mdtool run', underMdtool);
export const valgrind = () => score('valgrind', underValgrind);
export const asan = () => score('AddressSanitizer', underAsan, 'asan', ['-fsanitize=address']);
