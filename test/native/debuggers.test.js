import { readFileSync } from 'node:fs';
import t from 'tap';
import { attaching, startTarget } from '../support/live-target.js';
import { workspace } from '../support/mdtool.js';
import { compile, shimFor } from '../support/native.js';
import { DEFAULT_CHECKS } from '../support/shimmed.js';

const GDB = ['-q', '-nx', '-batch', '-iex', 'set debuginfod enabled off'];
const commands = (...lines) => lines.flatMap((line) => ['-ex', line]);
const PROGRAM = `
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
char* notes[3];
int length_of(const char* text) { return strlen(text); }
int main(void) {
  for (int i = 0; i < 3; i++) sprintf(notes[i] = malloc(40), "note %d on the heap", i);
  free(notes[1]);
  puts("ready");
  fflush(stdout);
  return getchar() == 0;
}`;

t.test('gdb works on a program under the shim', attaching({ gdb: 'gdb' }), async (t) => {
  const { file, execute } = workspace(t, { 'notes.c': PROGRAM });
  const program = await compile(file('notes.c'));
  const env = { LD_PRELOAD: await shimFor(), LIBC_DEBUG_MALLOC_OPTIONS: DEFAULT_CHECKS, MDTOOL_LOG: file('log') };
  const { pid, finish } = await startTarget(t, program, [], env);
  const live = execute('gdb', [...GDB, '-p', String(pid), ...commands('print length_of("seven 7")', 'gcore saved')]);
  t.match(live.stdout, /^\$1 = 7$/m, 'a call with a string');
  const saved = execute('gdb', [...GDB, program, 'saved', ...commands('print notes[0]', 'print notes[2]')]);
  t.match(saved.stdout, /"note 0 on the heap"\n.*"note 2 on the heap"/, 'gcore has the guarded blocks');
  t.has(await finish(), { status: 0 });
  t.notMatch(readFileSync(file('log'), 'utf8'), /ALLOCATION/);
});
