import t from 'tap';
import { gate } from '../../../dist/src/analysis/check/gate.js';
import { blameOf, ownerOf } from '../../../dist/src/analysis/stacks/blame.js';
import { leakRows } from '../../../dist/src/analysis/stacks/leak-rows.js';
import { parseSuppressions } from '../../../dist/src/formats/suppressions.js';
import { folded, render } from '../../support/stored-capture.js';

/** A frame of the library for each name. `null` has none, and `>` marks the one to blame. */
const inside =
  (library, file = null) =>
  (...names) =>
    names.map((name) => {
      const isBlamed = name?.startsWith('>') ?? false;
      return { pc: '0x7a10', library, function: name?.replace(/^> ?/, '') || null, file, line: null, isBlamed };
    });

const INSTALLED = '/data/app/~~a1==/com.example.kiln-b2==';
const libc = inside('/apex/com.android.runtime/lib64/bionic/libc.so');
const glibc = inside('/lib/x86_64-linux-gnu/libc.so.6');
const art = inside('/apex/com.android.art/lib64/libart.so');
const system = (name) => inside(`/system/lib64/${name}.so`);
const [base, hwui, jni] = ['libbase', 'libhwui', 'libandroid_runtime'].map(system);
const app = inside(`${INSTALLED}/base.apk!libkiln.so`);
const odex = inside(`${INSTALLED}/oat/arm64/base.odex`);
const boot = inside('/data/misc/apexdata/com.android.art/dalvik-cache/arm64/boot.oat');
const jit = inside('/memfd:jit-cache (deleted)');
const daemon = inside('/vendor/bin/hw/kilnd');
const program = inside('/opt/kiln/bin/kiln');
const vdso = inside('[vdso]');
const at = (pc) => ({ pc, library: null, function: null, file: null, line: null });
const LOG = 'android::base::LogMessage::~LogMessage()';

function blames(title, stacks) {
  t.test(title, async (t) => {
    for (const [name, parts] of Object.entries(stacks)) {
      const frames = parts.flat();
      const index = frames.findIndex(({ isBlamed }) => isBlamed);
      t.equal(blameOf(frames), index < 0 ? null : index, name);
    }
  });
}

blames("the app's code comes before the platform's", {
  'a JNI function': [
    art('art::JNI<false>::NewGlobalRef(_JNIEnv*, _jobject*)'),
    app('_JNIEnv::NewGlobalRef()', '> hold'),
  ],
  'a driver': [inside('/vendor/lib64/egl/libGLES_acme.so')(null, null), app('>')],
  'an APK on a partition': [hwui('draw'), inside('/product/app/Kiln/Kiln.apk!libkiln.so')('> paint')],
  'a test program': [system('libz')('inflate'), inside('/data/local/tmp/unzip')('>')],
  'a library with symbols': [system('libbinder')('write'), inside('/vendor/lib64/libkiln.so', 'kiln.cc')('> send')],
  "the app's own libutils": [inside(`${INSTALLED}/lib/arm64/libutils.so`)('> trim'), app('load')],
  'a cut path': [inside('.../libart.so')(null), inside('[...]/lib/arm64/libkiln.so')('> load')],
  'file names': [
    ...['libc.so', 'libart.so', 'libbase.so'].map((name) => inside(name)(null)),
    inside('libkiln.so')('>'),
  ],
  'a Linux library': [inside('/usr/lib/libz.so.1')('> inflate'), program('main')],
  'a Linux library, by its file name': [inside('libz.so.1')('> inflate'), program('main')],
  'code that is in no file': [libc('malloc'), { ...at('0x7b20c41a08'), isBlamed: true }, app('load')],
  'a call through a null pointer': [at('0x0'), app('> notify')],
});

const views = (count) => boot(...Array(count).fill('android.view.View.draw'));
blames("the app's Java counts where it made the call", {
  compiled: [
    hwui('decode'),
    boot('art_jni_trampoline', 'android.graphics.Bitmap.copy'),
    odex('> com.example.Tile.load'),
  ],
  'in the JIT cache': [hwui('decode'), jit('android.graphics.Bitmap.copy', 'kotlin.io.A.b', '> a.b.c')],
  'on an old release': [
    hwui('decode'),
    inside('/data/dalvik-cache/arm/data@app@com.example-1@base.apk@classes.dex')('> a.b'),
  ],
  'twelve methods away': [hwui('draw'), views(12), odex('> com.example.Frame.draw')],
  'further away': [hwui('> draw'), views(13), odex('com.example.Frame.draw')],
  'beyond a looper': [hwui('> draw'), boot('android.os.Looper.loop'), odex('com.example.Worker.run')],
  'beyond a native looper': [hwui('> draw'), system('libutils')('android::Looper::pollOnce(int)'), app('android_main')],
  'with no name': [hwui('> draw'), odex(null), jit(null), at('0x790d5733c8')],
  'only the stub': [hwui('> draw'), odex('art_jni_trampoline')],
});

blames("what the platform keeps under /data is not the app's", {
  WebView: [
    inside('/data/app/~~c==/com.google.android.trichromelibrary_61-d==/base.apk!libmonochrome_64.so')(null),
    inside('/data/app/~~e==/com.google.android.webview-f==/oat/arm64/base.odex')('E8.run'),
    odex('> com.example.Help.show'),
  ],
  'Play services': [inside('/data/user_de/0/com.google.android.gms/app_chimera/m/1/lib.so')(null), app('> fetch')],
  'the framework': [hwui('> draw'), inside('/data/dalvik-cache/arm/system@framework@services.jar@classes.dex')('a.b')],
});

blames('what only reports a failure is passed over', {
  "ART's abort": [libc('abort'), art('art::Runtime::Abort(char const*)'), base(null, LOG), daemon('> fire')],
  "ART's own check": [
    libc('abort'),
    art('art::Runtime::Abort(char const*)'),
    base(LOG),
    art('> art::gc::Heap::Trim()'),
  ],
  mangled: [libc('abort'), art('_ZN3art7Runtime5AbortEv', '_ZN3art10LogMessageD2Ev', '> _ZN3art2gc4Heap4TrimEv')],
  'with no names': [libc(null), art(null), base(null), hwui('>')],
  'a JNI error': [
    libc('abort'),
    base(LOG),
    art('art::JavaVMExt::JniAbort(char const*)', null, 'art::(anonymous namespace)::CheckJNI::GetField(int)'),
    jni('> read'),
  ],
  'the vdso and liblog': [vdso('__kernel_vsyscall'), libc('syscall', 'abort'), system('liblog')(null), daemon('>')],
  'libc++, linked in': [libc('abort'), app(null, null, '__cxa_throw', '> parse')],
  'libc++ for old releases': [libc('abort', '__assert2'), app(null, '__cxa_throw', '> parse')],
  'libc++, bundled': [libc('abort'), inside(`${INSTALLED}/lib/arm64/libc++_shared.so`)(null), app('> parse')],
  'a terminate handler': [glibc('raise', 'abort'), program('on_terminate()', '__cxa_throw', '> parse()')],
  Rust: [
    libc('abort'),
    app('rust_panic', null, 'rust_begin_unwind', 'core::result::unwrap_failed::h01', '> kiln::open'),
  ],
  "an app's crash handler": [
    libc('poll'),
    app('on_crash'),
    system('libsigchain')('art::SignalChain::Handler(int, siginfo*, void*)'),
    vdso(null),
    app('> parse'),
  ],
  "a daemon's crash handler": [
    libc('tgkill', 'raise'),
    daemon('on_crash'),
    vdso('__kernel_rt_sigreturn'),
    daemon('> run'),
  ],
});

blames('a hook or a handler is blamed for its own bugs', {
  'a fault': [glibc('strlen'), program('> on_terminate()', '__cxa_throw', 'parse()')],
  'a bad free': [libc('abort', 'scudo::die()', 'free'), app('> on_terminate()', '__cxa_throw', 'parse()')],
  'a leak': [libc('malloc'), daemon('> on_alarm'), vdso('__kernel_rt_sigreturn'), daemon('run')],
});

blames('where all is the runtime, nothing is blamed', {
  Go: [app('runtime.raise.abi0')],
  'cut short': [libc('abort'), app(null, '__cxa_throw')],
  'the linker': [libc('malloc'), inside('/system/bin/linker64')(null), at('0x0')],
});

t.test('bytes are charged by the same rule, and never to the profiler', async (t) => {
  const recorded = [...system('heapprofd_client')(null, 'AHeapProfile_reportAllocation'), ...libc('malloc')];
  t.equal(ownerOf([...recorded, ...libc('fopen', '__start_thread')]).function, 'fopen');
  const groups = [
    { size: 64, stack: [...recorded, ...system('libz')('inflateInit'), ...app('load')] },
    { size: 8, stack: [...recorded, ...hwui('draw')] },
  ];
  t.match(leakRows(folded({ groups }), 'library'), [
    { name: 'libkiln.so', bytes: 64 },
    { name: 'libhwui.so', bytes: 8 },
  ]);
});

t.test("an error says when the mark is not on the app's code", async (t) => {
  const text = (...failure) => render('text', [{ errors: [{ kind: 'crash', failure: failure.flat() }] }]);
  t.match(text(hwui('draw')), /> #0 draw.*\n +The mark is in the platform's code/);
  t.match(text(app('runtime.raise')), /No frame is marked/);
  t.notMatch(text(hwui('draw'), app('paint')), /The mark is in|No frame is marked/);
});

t.test("a call path starts at the blamed frame, or at the platform's that it called", async (t) => {
  const stack = [...libc('malloc'), ...system('libz')('zcalloc', 'inflateInit'), ...app('load', 'start')];
  const judge = (capture, rules = '') => gate([folded(capture)], { rules: parseSuppressions(rules, 'rules').rules });
  const outcomes = ['malloc', 'zcalloc', 'inflateInit', 'load', 'start'].map(
    (name) => judge({ groups: [{ stack }] }, `leak:^${name}$ < *`).outcome,
  );
  t.same(outcomes, ['fail', 'pass', 'fail', 'pass', 'fail']);

  for (const [failure, suggested] of [
    [stack, 'crash:^load$ < *'],
    [app('runtime.raise'), 'crash:^runtime.raise$ < *'],
    [[at('0x0'), ...app('notify')], 'crash:^$ < ^notify$ < *'],
  ]) {
    const capture = { errors: [{ kind: 'crash', failure }] };
    t.equal(judge(capture).captures[0].errors[0].suppression, suggested);
    t.equal(judge(capture, suggested).outcome, 'pass');
  }
});
