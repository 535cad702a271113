// Whose code a frame is, as far as its path and its name tell.
import { isJavaFrame, type Frame } from '../../model/stack.js';
import { libraryName, qualifiedName } from './frames.js';
import { isWrapper } from './wrappers.js';

/** `platform` is Android's own code. Nothing tells whose an `unknown` frame is, such as one in no file. */
export type Layer = 'app' | 'unknown' | 'platform' | 'runtime';

/** What a frame says of the frames that it called. */
type Role = 'signal-chain' | 'signal-return' | 'fatal' | 'event-loop' | 'calls-art';

interface Traits {
  layer: Layer;
  role: Role | undefined;
  isJava: boolean;
  isArt: boolean;
}

/** Before 2.34 its files had the release in their names, and threads had a library of their own. */
const GLIBC = /^(?:lib(?:c|pthread|dl)(?:\.so\.\d+|-2\.\d+\.so)|ld(?:-linux[\w-]*\.so\.\d+|-2\.\d+\.so))$/;

export const isGlibc = (library: string | null) => library !== null && GLIBC.test(libraryName(library));
export const isBionic = ({ library }: Frame) => library !== null && libraryName(library) === 'libc.so';
export const isLibc = (frame: Frame) => isGlibc(frame.library) || isBionic(frame);
export const isLinker = ({ library }: Frame) => /^linker(?:_(?:hw)?asan)?(?:64)?$/.test(libraryName(library ?? ''));

/** No code lies in the first page. Such a frame is a call through a null pointer, ends an unwinding, or was lost. */
export const isNullFrame = ({ library, function: name, pc }: Frame) =>
  name === null && (library ?? '<unknown>') === '<unknown>' && pc.length <= 5;

const PARTITION = /^\/(?:apex\/|(?:system|system_ext|vendor|product|odm)\/(?:\w+\/)?(?:lib|lib64|x?bin|framework)\/)/;
/** The framework as compiled on the device, and what is installed like an app and runs inside other apps. */
const PLATFORM_ELSEWHERE = [
  /(?:^|[/@])boot(?:-[\w.-]+)?\.(?:oat|vdex|art)$|@(?:framework|javalib)@/,
  /\/(?:com\.google\.android\.(?:gms|webview)|com\.android\.(?:chrome|webview)|[\w.]+\.trichromelibrary\w*)[-/]/,
  /\blib(?:monochrome|webviewchromium)\w*\.so|\/(?:WebView|Trichrome|PrebuiltGms|GmsCore)\w*\/|Dynamite[\w.]*\.apk/,
  /\/com\.[\w.]+\.(?:gpudrivers?|gamedriver)\b/,
];
const IN_PACKAGE = /\.apk\b|\/(?:priv-)?app\//;

/** A crash service gives no folders. These are the NDK's libraries, and what is most often seen beneath them. */
const PLATFORM_FILES = [
  /^lib(?:android(?:_\w+|fw|io)?|aaudio\w*|amidi|binder\w*|camera2ndk|jnigraphics|mediandk|nativewindow|neuralnetworks)\.so$/,
  /^(?:lib(?:EGL|GLES|OpenSLES|OpenMAXAL|vulkan|gsl|adreno|llvm-\w+|IMGegl|srv_um)\w*|vulkan\.\w+)\.so$/,
  /^lib(?:art\w*|dexfile|openjdk\w*|javacore|javacrypto|native(?:helper|loader|bridge)|ndk_translation\w*|houdini)\.so$/,
  /^lib(?:base|log|c?utils|sigchain|z|hwui|gui|ui|input|minikin|hidlbase|audioclient|wilhelm|media(?:_jni)?|stagefright\w*|sfplugin\w*|codec2\w*)\.so$/,
  /^(?:app_process(?:32|64)?|(?:framework|core-oj|core-libart)\.jar)$/,
];
const ART = /^libartd?\.so$/;

/** The platform's own helpers, which abort and allocate for their callers as libc does. */
const PLATFORM_SUPPORT = /^lib(?:base|log|c?utils|sigchain|dl(?:_android)?)\.so$/;
const RUNTIME_FILES =
  /^(?:\[(?:vdso|vectors|sigpage)(?::\w+)?\]|heapprofd_client\w*\.so|lib(?:gnustl|stlport)_shared\.so)$/;
/** Inside the app's library: a sanitizer's sized frees, the inline functions of jni.h, Go's runtime, and Rust's as Android spells it. */
const RUNTIME_FUNCTIONS =
  /^(?:free_(?:aligned_)?sized$|_JNIEnv::|_JavaVM::|_ZN7_J(?:NIEnv|avaVM)|runtime\.[a-z(]|_\$LT\$(?:core|alloc|std)\.\.)/;

/** The JIT cache holds everyone's methods, and an APK holds Kotlin's and Jetpack's beside the app's. */
const PLATFORM_METHOD =
  /^(?:androidx?|javax?|jdk|sun|dalvik|libcore|kotlinx?|org\.chromium|com\.android\.(?:internal|server|okhttp|org))\./;
const COMPILED_JAVA = /\.(?:oat|odex|vdex|dex|jar)(?: \(deleted\))?$|jit-(?:code-|zygote-)?cache|^\[anon:dalvik-/;

/** Each in its mangled form too. */
const ROLES: [Role, RegExp][] = [
  ['signal-chain', /SignalChain(?:::|7)Handler|InvokeUserSignalHandler/],
  ['signal-return', /^__(?:kernel_rt_sigreturn|restore(?:_rt)?)$/],
  ['fatal', /^(?:__cxa_(?:re)?throw|__cxa_pure_virtual|__clang_call_terminate|std::terminate|_ZSt9terminatev)$/],
  [
    'fatal',
    /^(?:__rustc::)?rust_(?:panic|begin_unwind)$|^(?:core::panicking::|std::panicking::begin_panic|_ZN4core9panicking)/,
  ],
  ['fatal', /LogMessage(?:Fatal)?(?:::~|D[012]Ev)|^__android_log_assert$|\blog::(?:fatal|assert_that)$|JniAbort/],
  ['event-loop', /^android\.os\.(?:Looper\.loop|Handler\.dispatchMessage|MessageQueue\.next|Binder\.execTransact)/],
  [
    'event-loop',
    /^java\.util\.concurrent\.ThreadPoolExecutor\.runWorker|Looper(?:::|\d)poll(?:Once|Inner)|joinThreadPool/,
  ],
  ['calls-art', /^(?:art::(?:\{anonymous\}::)?(?:Check)?JNI::|_ZN3art(?:3|8Check|12_GLOBAL__N_18Check)JNI)/],
];

function roleOf(name: string | null, file: string): Role | undefined {
  // Where these two have no names, they are callers of nothing but handlers.
  if (name === null && file === 'libsigchain.so') return 'signal-chain';
  if (name === null && file.startsWith('[vdso')) return 'signal-return';
  const [role] = ROLES.find(([, pattern]) => pattern.test(name ?? '')) ?? [];
  return role ?? (file === 'libbase.so' || file === 'liblog.so' ? 'calls-art' : undefined);
}

function isPlatformFile({ library, file }: Frame): boolean {
  if (library === null) return false;
  if (PLATFORM_ELSEWHERE.some((pattern) => pattern.test(library))) return true;
  if (IN_PACKAGE.test(library)) return false;
  if (/^\/\w/.test(library)) return PARTITION.test(library);
  // An app can have a `libutils.so` too, and then it has the symbols.
  return file === null && PLATFORM_FILES.some((pattern) => pattern.test(libraryName(library)));
}

function layerOf(frame: Frame, name: string, isJava: boolean): Layer {
  const library = frame.library ?? '';
  const isPlatform = isPlatformFile(frame);
  if (isJava) return isPlatform || PLATFORM_METHOD.test(name) ? 'platform' : 'app';
  const file = libraryName(library);
  if (isWrapper(frame) || isNullFrame(frame) || isLinker(frame) || name === 'art_jni_trampoline') return 'runtime';
  if (RUNTIME_FILES.test(file) || RUNTIME_FUNCTIONS.test(name)) return 'runtime';
  if (isPlatform && PLATFORM_SUPPORT.test(file)) return 'runtime';
  // It has a source file only if the user has its symbols, as the author of a vendor's library does.
  if (frame.file !== null) return 'app';
  if (isPlatform) return 'platform';
  // No symbols will ever name a Java method that the device did not.
  if (COMPILED_JAVA.test(library)) return 'unknown';
  return (/^\/\w/.test(library) && !/^\/(?:memfd:|dev\/)/.test(library)) || /\.(?:so|apk)$/.test(file)
    ? 'app'
    : 'unknown';
}

const known = new WeakMap<Frame, Traits>();

export function traitsOf(frame: Frame): Traits {
  let traits = known.get(frame);
  if (!traits) {
    const name = frame.function && qualifiedName(frame.function);
    const [file, isJava] = [libraryName(frame.library ?? ''), isJavaFrame(frame)];
    const role = roleOf(name, file);
    const layer = role === 'fatal' || role === 'signal-chain' ? 'runtime' : layerOf(frame, name ?? '', isJava);
    traits = { layer, role, isJava, isArt: ART.test(file) };
    known.set(frame, traits);
  }
  return traits;
}
