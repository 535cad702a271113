import fc from 'fast-check';
import t from 'tap';
import { maskedWords } from '../../dist/src/base/secrets.js';
import { shellLine } from '../../dist/src/base/shell.js';

/** Each secret stands in «», and must become `***`. */
const COMMANDS = [
  ['app', '--password=«a b&c»', '--token', '«-x»', 'API_KEY=«x»', '--port', '80'],
  ['java', '-Ddb.password=«x»', '-Dpassword=«x»', '-DPASSWORD=«x»', '-storepass', '«x»', '--apiKey', '«x»'],
  ['env', 'PGPASSWORD=«x»', 'MYSQL_PWD=«x»', '--env=AWS_SECRET_ACCESS_KEY=«x;y»', 'psql', 'host=h password=«x» port=1'],
  ['aws', 'configure', 'set', 'aws_secret_access_key', '«x»'],
  ['curl', '-H', 'Authorization: «Bearer x»', '-HX-Api-Key: «x»', '--header=Cookie: «a=1; b=2»', 'Bearer «x»'],
  ['curl', '-u', 'me:«x»', '-sSu', 'me:«x»', '-ume:«x»', '--proxy-user=me:«x»'],
  ['app', 'postgres://«me:x»@host/db', 'redis://«:a/b@c»@host', 'https://«x»@host/@scope', 'me:«x»@tcp(host)/db'],
  ['app', 'https://host/?page=2&access_token=«x»&X-Amz-Signature=«x»', '--dsn=Server=h;Pwd=«x»;Uid=me'],
  ['sudo', '/usr/bin/mysql', '-p«x»', 'shop'],
  ['sshpass', '-p', '«x»', 'redis-cli', '-a', '«x»'],
  [
    'app',
    `«ghp_${'a'.repeat(36)}»`,
    `--id=«AKIA${'A'.repeat(16)}»`,
    `«eyJ${'a'.repeat(20)}.b.c»`,
    `«${'0a'.repeat(16)}»`,
  ],
  ['app', '«-----BEGIN RSA PRIVATE KEY-----\nx\n»', 'https://hooks.slack.com/services/«T0/B0/x»'],
  ['sh', '-c', `API_KEY=«x» ./app --token '«a b»' -v && curl -H "Authorization: «Basic x»" "http://h/?sig=«x»" | wc`],
  ['ruby', '-e', `connect(:password => '«x y»', port => 1); pw «:=» "«x»"`],
  ['curl', '-d', '{"user":"me","password":"«a, b»","n":1}'],
  ['TOKEN=«x»'],
  ['app', '--masterauth', '«x»', '--hmackey=«x»', 'me/«x»@//host:1521/db', '/password:«x»'],
];

t.test('secrets are masked, and the rest stays', async (t) => {
  for (const words of COMMANDS) {
    t.strictSame(
      maskedWords(words.map((word) => word.replace(/[«»]/g, ''))),
      words.map((word) => word.replace(/«.*?»/gs, '***')),
    );
  }
});

t.test('a command with no secret is unchanged', async (t) => {
  const words = [
    ...['./token_test', 'input.txt', '-p', '8080', '--gtest_filter=Cache.*:Map.*', '--password-file=/etc/pw'],
    ...['--no-password', 'host', '--max-tokens=5', '--tokenizer', 'bpe', '--monkey=1', '--ask-password', '--verbose'],
    ...['http://host:80/@me?page=2', 'git@host:a/b', `/nix/store/${'0a'.repeat(16)}/bin`, "it's", '"a  b" \\', ''],
  ];
  t.strictSame(maskedWords(words), words);
});

t.test('no part of a secret is left in JSON or in code', async (t) => {
  for (const text of [
    '{"user": "me", "password": "SECRET \\" SECRET"}',
    'connect(password="SECRET SECRET"); env["API_KEY"] = \'SECRET\'',
    'curl -d "{\\"token\\":\\"SECRET\\"}" -H \'Cookie: a=SECRET; b=SECRET\'',
    'true; A_TOKEN=SECRET"SECRET SECRET"SECRET app',
  ])
    t.notMatch(maskedWords(['app', '-e', text])[2], 'SECRET', text);
});

t.test('nor under any number of shells', async (t) => {
  const secret = fc.array(fc.constantFrom(...' \'"\\;&=:$', 'SECRET'), { maxLength: 6 }).map((all) => all.join(''));
  const forms = (value) => [[`--password=${value}`], ['--token', value], ['-H', `Authorization: ${value}`]];
  const isMasked = (value, form, depth) => {
    let words = ['app', ...forms(`SECRET${value}SECRET`)[form]];
    for (let level = 0; level < depth; level++) words = ['sh', '-c', shellLine(words)];
    return !maskedWords(words).join().includes('SECRET');
  };
  t.doesNotThrow(() => fc.assert(fc.property(secret, fc.nat(2), fc.nat(3), isMasked), { numRuns: 2000, seed: 1 }));
});
