// Work for Debian's programs. Each entry has the package, the program, and a shell script that gives the same output at
// every run. A script starts in a folder with FILES in it. `status` is 0 unless given. `alsoNeeds` is as for `requires`.
const lines = (count, line) => Array.from({ length: count }, (_, index) => `${line(index)}\n`).join('');

export const FILES = {
  'words.txt': lines(3000, (n) => `${(n * 7919) % 1000} word${n % 97} café`),
  'rows.json': JSON.stringify(Array.from({ length: 300 }, (_, id) => ({ id, team: `t${id % 7}` }))),
  'rows.xml': `<rows>${lines(200, (n) => `<row id="${n}">r${n % 9}</row>`)}</rows>`,
  'sum.c': '#include <stdio.h>\nint main() { int s = 0; for (int i = 0; i < 99; i++) s += i; printf("%d\\n", s); }\n',
};

const git = 'git -c user.name=mdtool -c user.email=mdtool@example.com';
const roundTrip = (tool) => `${tool} -c words.txt > packed && cksum packed && ${tool} -dc packed | cksum`;
const phpExtension = (name) => `/usr/share/php8.2-${name}`;

/** These also run with every check on. */
export const CORE_PROGRAMS = [
  {
    package: 'python3',
    program: '/usr/bin/python3',
    status: 3,
    script: `/usr/bin/python3 -c 'import ctypes, decimal, json, lzma, re, sqlite3, ssl, threading, subprocess
rows = [{"n": i, "s": str(i) * 3} for i in range(5000)]
thread = threading.Thread(target=lambda: print(len(json.loads(json.dumps(rows))))); thread.start(); thread.join()
print(ctypes.CDLL(None).strlen(b"four"), decimal.Decimal(2).sqrt(), len(lzma.compress(b"x" * 9999, preset=0)))
print(sqlite3.connect(":memory:").execute("SELECT 6 * 7").fetchall())
print(subprocess.check_output(["echo", "child"])); raise SystemExit(3)'`,
  },
  {
    package: 'perl',
    program: 'perl',
    script: `perl -MPOSIX -MDigest::SHA=sha1_hex -MStorable=dclone -e 'my %h; $h{$_ % 97} .= $_ for 1..50000;
      fork or exit; wait; print length $h{5}, " ", sha1_hex(dclone(\\%h)->{7})'`,
  },
  {
    package: 'git',
    program: 'git',
    script: `git init -q . && seq 3000 > a && git add a && ${git} commit -qm one && git gc -q && git log --stat && git grep -c 9`,
  },
  {
    package: 'sqlite3',
    program: 'sqlite3',
    script: `sqlite3 a.db 'CREATE TABLE t AS SELECT value, hex(value) h FROM generate_series(1, 20000); CREATE INDEX i ON t(h); SELECT count(DISTINCT h) FROM t'`,
  },
  {
    package: 'nodejs',
    program: process.execPath,
    script: `${process.execPath} -e 'zlib.gzip("x".repeat(1e6), (_, packed) => console.log(packed.length, [..."abc"].sort()))'`,
  },
  {
    package: 'g++',
    program: 'g++',
    script: `printf '#include <cstdio>\\nint main() { puts("built"); }' > a.cpp && g++ -O2 a.cpp -o a && ./a`,
  },
  {
    package: 'bash',
    program: 'bash',
    status: 5,
    script: `bash --norc -c 'set -o pipefail; seq 20000 | sort -r | sed s/1/x/ | uniq -c | tail -n 3; (exit 5)'`,
  },
];

const INTERPRETERS = [
  {
    package: 'php-cli',
    program: 'php',
    alsoNeeds: {
      'php-mbstring': phpExtension('mbstring'),
      'php-sqlite3': phpExtension('sqlite3'),
      'php-xml': phpExtension('xml'),
    },
    script: `php -r 'echo count(simplexml_load_file("rows.xml")->xpath("//row[@id > 50]")), mb_strtoupper(" café "),
      (new PDO("sqlite::memory:"))->query("SELECT 6 * 7")->fetchColumn(), iconv("UTF-8", "UTF-7", " é");'`,
  },
  {
    package: 'ruby',
    program: 'ruby',
    script: `ruby --disable-gems -rjson -rzlib -rdigest -e 'rows = JSON.parse(File.read("rows.json"))
      puts Thread.new { Digest::SHA256.hexdigest(Zlib.deflate(rows.group_by { _1["team"] }.to_json)) }.value'`,
  },
  {
    package: 'lua5.4',
    program: 'lua5.4',
    script: `lua5.4 -e 'local t = {} for l in io.lines("words.txt") do t[#t + 1] = l:upper() end table.sort(t) print(t[9])'`,
  },
  {
    package: 'default-jre-headless',
    program: 'java',
    script: `echo 'class A { public static void main(String[] a) throws Exception {
      Thread t = new Thread(() -> System.out.println(java.math.BigInteger.TWO.pow(200))); t.start(); t.join(); } }' > A.java
      java -XX:-UsePerfData -XX:TieredStopAtLevel=1 -Xmx128m A.java`,
  },
  { package: 'tcl', program: 'tclsh', script: `echo 'puts [lindex [lsort [read [open words.txt]]] 99]' | tclsh` },
  {
    package: 'gawk',
    program: 'gawk',
    script: `gawk -M -l ordchr '{ sum[$2] += $1 } END { print sum["word5"], 2 ^ 99, ord("a") }' words.txt`,
  },
  { package: 'mawk', program: 'mawk', script: `mawk '{ seen[$1 $2]++ } END { print length(seen) }' words.txt` },
  { package: 'bc', program: 'bc', script: `echo 'scale = 200; 4 * a(1)' | bc -l` },
  { package: 'jq', program: 'jq', script: `jq -c 'group_by(.team) | map(map(.id) | add)' rows.json` },
];

const SHELLS = [
  {
    package: 'zsh',
    program: 'zsh',
    script: `zsh -fc 'zmodload zsh/mathfunc; w=(\${(f)"$(<words.txt)"}); print \${#\${(u)w}} $((sqrt(2))) *.(json|xml)'`,
  },
  {
    package: 'dash',
    program: 'dash',
    status: 4,
    script: `dash -c 'trap "echo end" EXIT; while read -r n rest; do s=$((s + n)); done < words.txt; echo $(echo $s); exit 4'`,
  },
  { package: 'busybox', program: 'busybox', script: `busybox sh -c 'busybox sort -n words.txt | busybox md5sum'` },
];

/** `SERVER` is the address of a web server on loopback, and `PGHOST` the folder of a database server's socket. */
const CLIENTS = [
  {
    package: 'curl',
    program: 'curl',
    server: 'web',
    script: `curl -q -sS --noproxy '*' --compressed "$SERVER/first" "file://$PWD/sum.c"`,
  },
  {
    package: 'wget',
    program: 'wget',
    server: 'web',
    script: `wget --no-config --no-proxy -q "$SERVER/page" && cat page`,
  },
  {
    package: 'postgresql-15',
    program: '/usr/lib/postgresql/15/bin/psql',
    server: 'postgres',
    script: `/usr/lib/postgresql/15/bin/psql -X -U mdtool postgres -c 'CREATE TEMP TABLE words (line text)' \
      -c '\\copy words FROM words.txt' -c 'SELECT left(line, 1), count(*) FROM words GROUP BY 1 ORDER BY 1'`,
  },
  { package: 'rsync', program: 'rsync', script: `rsync -az words.txt rows.xml copy/ && cksum copy/*` },
];

const CRYPTOGRAPHY = [
  {
    package: 'gpg',
    program: 'gpg',
    script: `g='gpg -q --batch --no-autostart --pinentry-mode loopback --passphrase secret'
      $g --s2k-count 65536 --symmetric words.txt && $g --decrypt words.txt.gpg | cksum`,
  },
  {
    package: 'openssl',
    program: 'openssl',
    script: `openssl req -x509 -newkey ed25519 -nodes -keyout key -subj /CN=test -out cert 2> progress &&
      openssl verify -CAfile cert cert`,
  },
  {
    package: 'openssh-client',
    program: 'ssh-keygen',
    script: `ssh-keygen -q -t ed25519 -N '' -f key && ssh-keygen -y -f key | cut -c 1-30`,
  },
];

const BUILD_TOOLS = [
  { package: 'clang', program: 'clang', script: `clang -O2 -S sum.c -o -` },
  {
    package: 'lld',
    program: 'ld.lld',
    script: `gcc -c -fPIC sum.c && ld.lld -shared sum.o -o sum.so && cksum sum.so`,
  },
  { package: 'binutils', program: 'objdump', script: `gcc -c sum.c && objdump -dr sum.o` },
  {
    package: 'make',
    program: 'make',
    script: `printf 'all: words.n\\n\\t@cat $^\\n%%.n: %%.txt\\n\\twc -l $< > $@\\n' > Makefile && make -j2`,
  },
];

const MEDIA = [
  {
    package: 'imagemagick-6.q16',
    program: 'convert-im6.q16',
    script: `convert-im6.q16 rose: -resize 200% -blur 0x2 a.png && convert-im6.q16 a.png jpg:- | cksum`,
  },
  {
    package: 'sox',
    program: 'sox',
    script: `sox -R -n -b 16 a.flac synth 0.3 sine 440 gain -9 && sox -R a.flac -t wav b.wav rate 8k && cksum b.wav`,
  },
  { package: 'graphviz', program: 'dot', script: `echo 'digraph { a -> b -> c; a -> c; c -> d }' | dot -Tsvg` },
  {
    package: 'poppler-utils',
    program: 'pdftotext',
    alsoNeeds: { graphviz: 'dot' },
    script: `echo 'digraph { first -> second }' | dot -Tpdf > a.pdf && pdftotext a.pdf -`,
  },
];

const ARCHIVERS = [
  { package: 'tar', program: 'tar', script: `tar cf a.tar words.txt sum.c && tar tf a.tar && tar xOf a.tar sum.c` },
  { package: 'gzip', program: 'gzip', script: roundTrip('gzip -n') },
  { package: 'bzip2', program: 'bzip2', script: roundTrip('bzip2') },
  { package: 'xz-utils', program: 'xz', script: roundTrip('xz -1 -T2') },
  { package: 'zstd', program: 'zstd', script: roundTrip('zstd -T2') },
  { package: 'zip', program: 'zip', script: `zip a.zip words.txt rows.xml && zip -d a.zip rows.xml` },
  {
    package: 'unzip',
    program: 'unzip',
    alsoNeeds: { zip: 'zip' },
    script: `zip -q a.zip words.txt && unzip -p a.zip | cksum`,
  },
];

const TEXT_TOOLS = [
  { package: 'grep', program: 'grep', script: `grep -cP '^\\d{2} word(1|2)\\d \\w+' words.txt` },
  { package: 'sed', program: 'sed', script: `sed -nE '1,20s/([0-9]+) (\\w+)/\\U\\2 \\1/p' words.txt` },
  { package: 'coreutils', program: 'sort', script: `sort -k 2,2 -k 1n -S 50K --parallel 2 words.txt | cksum` },
  { package: 'diffutils', program: 'diff', status: 1, script: `sed '0~500d' words.txt | diff words.txt -` },
  { package: 'findutils', program: 'find', script: `find . -regex '.*/rows.*' -exec cksum {} ';' | sort` },
  { package: 'libc-bin', program: 'iconv', script: `iconv -f UTF-8 -t ISO-8859-15 words.txt | cksum` },
  { package: 'file', program: 'file', script: `file words.txt rows.json rows.xml sum.c` },
  { package: 'libxml2-utils', program: 'xmllint', script: `xmllint --xpath 'count(//row[. = "r3"])' rows.xml` },
];

export const PROGRAMS = [
  CORE_PROGRAMS,
  INTERPRETERS,
  SHELLS,
  CLIENTS,
  CRYPTOGRAPHY,
  BUILD_TOOLS,
  MEDIA,
  ARCHIVERS,
  TEXT_TOOLS,
].flat();
