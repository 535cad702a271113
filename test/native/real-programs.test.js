import t from 'tap';
import { workspace } from '../support/mdtool.js';
import { requires } from '../support/requires.js';
import { ALL_CHECKS, runShimmed } from '../support/shimmed.js';

const options = `${ALL_CHECKS} verbose`;
const env = {
  PYTHONMALLOC: 'malloc',
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_AUTHOR_DATE: '2020-01-01T00:00Z',
  GIT_COMMITTER_DATE: '2020-01-01T00:00Z',
};
const git = 'git -c user.name=mdtool -c user.email=mdtool@example.com';

// The Debian package, the program that it provides, and a shell command that uses it.
const programs = [
  [
    'python3',
    '/usr/bin/python3',
    `/usr/bin/python3 -c 'import json, re, sqlite3, ssl, threading, subprocess
rows = [{"n": i, "s": str(i) * 3} for i in range(5000)]
thread = threading.Thread(target=lambda: print(len(json.loads(json.dumps(rows))))); thread.start(); thread.join()
print(subprocess.check_output(["echo", "child"])); raise SystemExit(3)'`,
  ],
  ['perl', 'perl', `perl -MPOSIX -e 'my %h; $h{$_ % 97} .= $_ for 1..50000; fork or exit; wait; print length $h{5}'`],
  [
    'git',
    'git',
    `git init -q . && seq 3000 > a && git add a && ${git} commit -qm one && git gc -q && git log --stat && git grep -c 9`,
  ],
  [
    'sqlite3',
    'sqlite3',
    `sqlite3 a.db 'CREATE TABLE t AS SELECT value, hex(value) h FROM generate_series(1, 20000); CREATE INDEX i ON t(h); SELECT count(DISTINCT h) FROM t'`,
  ],
  [
    'nodejs',
    process.execPath,
    `${process.execPath} -e 'zlib.gzip("x".repeat(1e6), (_, packed) => console.log(packed.length, [..."abc"].sort()))'`,
  ],
  ['g++', 'g++', `printf '#include <cstdio>\\nint main() { puts("built"); }' > a.cpp && g++ -O2 a.cpp -o a && ./a`],
  [
    'bash',
    'bash',
    `bash --norc -c 'set -o pipefail; seq 20000 | sort -r | sed s/1/x/ | uniq -c | tail -n 3; (exit 5)'`,
  ],
];

for (const [name, program, command] of programs) {
  t.test(name, requires({ 'g++': 'g++', [name]: program }), async (t) => {
    const bare = workspace(t).execute('sh', ['-c', command], { env });
    t.not(bare.stdout, '');
    const { status, stdout, stderr, captures, errors } = await runShimmed(t, 'sh', ['-c', command], { options, env });
    t.same({ status, stdout, stderr }, { status: bare.status, stdout: bare.stdout, stderr: bare.stderr });
    t.ok(captures.length > 1, 'the shim was on');
    t.same(errors, []);
  });
}
