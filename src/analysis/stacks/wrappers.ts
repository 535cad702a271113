// The allocators and the runtimes of C, C++ and Rust. They can be linked into a program, where only names tell them.
import type { Frame } from '../../model/stack.js';
import { libraryName, qualifiedName, withoutCloneSuffix, withoutTemplateArguments } from './frames.js';

// The C and C++ runtimes allocate on a caller's behalf, whether or not their frames have names.
const RUNTIME_LIBRARY =
  /^lib(?:c|m|pthread|c_malloc_\w+|c\+\+(?:_shared|abi)?|stdc\+\+|mdtool[\w-]*)(?:-[\d.]+)?\.so[\d.]*$/;

const SANITIZER_LIBRARY = /^lib(?:(?:hwa|a|l|ub)san|clang_rt\.[\w-]+|scudo\w*)\.so[\d.]*$/;
// A sanitizer that has symbols names a frame's source file in place of its library.
const RUNTIME_FILE =
  /(?:^|\/)(?:libsanitizer|compiler-rt\/lib)\/|^\.\.\/sysdeps\/|^(?:\.\/)?(?:nptl\/pthread_kill|stdlib\/abort|assert\/assert|malloc\/malloc)\.c$/;

// Code that the runtimes' headers put into the program: templates, and the inline forms of `snprintf` or `atoi`.
const RUNTIME_HEADER =
  /\/include\/(?:[\w-]+\/)?c\+\+\/(?:v1|[\d.]+)\/|^\/usr\/include\/(?:(?:[\w-]+-gnu\w*\/)?bits\/|stdlib\.h$)/;

// What lies between a bug and the death of the process, in a program that has its runtime linked in.
const CRASH_FUNCTIONS = [
  /^(?:__GI_)?_*(?:abort(?:_message)?|raise|gsignal|tgkill|pthread_kill(?:_\w+)?|libc_(?:message|fatal)|malloc_printerr)$/,
  /^(?:__GI_)?__(?:assert(?:2|_fail(?:_base)?)?|(?:stack_)?chk_fail|fortify_(?:fail|fatal)|android_log_(?:assert|default_aborter))$/,
  /^(?:__cxa_(?:re)?throw|__cxa_pure_virtual|__clang_call_terminate|__kernel_rt_sigreturn|__restore_rt)$/,
  /^(?:mem(?:cpy|move|set|cmp|chr)|bcmp|str(?:n?(?:len|cpy|cat|cmp|casecmp)|r?chr|str))$/,
  /^__(?:mem(?:cpy|move|set|cmp|chr)|str(?:n?(?:len|cpy|cat|cmp|casecmp)|r?chr|str))_\w+$/,
  /^_*(?:__(?:asan|hwasan|lsan|ubsan|sanitizer|interceptor)(?:_|::)|printf_common$|MemcmpInterceptorCommon$)/,
  /^(?:scudo|gwp_asan)::|^_ZN(?:5scudo|8gwp_asan|6__asan|6__lsan|8__hwasan|11__sanitizer)/,
];

const WRAPPER_FUNCTIONS = [
  ...CRASH_FUNCTIONS,
  // Also under the prefixes of malloc debug, its legacy levels and the allocators beneath.
  /^(?:(?:debug|chk|leak|fill|je|scudo|__libc|__GI___libc|__wrap|__interceptor)_|dl|x)?(?:[mcv]alloc|pvalloc|realloc(?:array)?|free|(?:posix_)?memalign|aligned_alloc|malloc_usable_size)$/,
  /^(?:__GI_)?(?:__|x)?(?:strn?dup|wcsdup|v?asprintf)$/,
  /^operator (?:new|delete)\b|^_Z(?:n[wa]|d[la])/,
  /^(?:std|__gnu_cxx|__cxxabiv1)::|^_ZN?K?S[tsa]/,
  /^android::(?:SharedBuffer|(?:Sorted)?VectorImpl|String8|String16)::/,
  // The allocators of well-known libraries, by name: a rule such as "ends in malloc" would pass over a user's own code.
  /^(?:g_(?:try_)?|CRYPTO_|av_|sqlite3_|uprv_|sk_|Perl_safesys|ruby_x)(?:[mcz]alloc|realloc|free)(?:0|z|64|2|_throw|_flags)?(?:_n)?$/,
  /^(?:g_strn?dup|Perl_savepvn?|_?Py(?:Mem|Object)_(?:Raw)?(?:[MC]alloc|Realloc|Free)|__(?:rust|rdl)_(?:de|re)?alloc(?:_zeroed)?)$/,
  /^(?:get_backtrace|backtrace_get|__cxa_allocate_exception)$/,
];

// Where rustc, rustup and Debian say that the sources of Rust's standard library are.
const RUST_LIBRARY_FILE = /(?:^\/rustc\/[\da-f]+|\/rustlib\/src\/rust|\/rustc-[\d.]+[^/]*)\/library\/|^\/rust\/deps\//;
const RUST_LIBRARY_PATH = /^(?:(?:alloc|core|std|hashbrown)::[a-z_]|__rustc::)/;

/** In `<Type as Trait>::method`, the code is the library's unless the type or the trait is another crate's. */
function isRustLibrary({ function: name, file }: Frame): boolean {
  if (file !== null && RUST_LIBRARY_FILE.test(file)) return true;
  // A C++ program may have a namespace `core` too. Its names end in parameters, and Rust's never do.
  if (name === null || /\)[ a-z&]*$/.test(withoutCloneSuffix(name)) || file?.endsWith('.rs') === false) return false;
  if (!/^<.*>::/.test(name)) return RUST_LIBRARY_PATH.test(name);
  const owner = withoutTemplateArguments(name.replace(/^<+/, ''));
  const words = owner.replaceAll('<…>', '').split(/[^\w:]+/);
  return words.every((word) => !/^\w+::/.test(word) || RUST_LIBRARY_PATH.test(word));
}

const known = new WeakMap<Frame, boolean>();

export function hasWrapperName(frame: Frame): boolean {
  if (frame.function === null) return isRustLibrary(frame);
  const name = qualifiedName(frame.function);
  return WRAPPER_FUNCTIONS.some((pattern) => pattern.test(name)) || isRustLibrary(frame);
}

/** Users' call paths can start at the first frame that is no wrapper, so one more wrapper can break a suppression. */
export function isWrapper(frame: Frame): boolean {
  let wrapper = known.get(frame);
  if (wrapper === undefined) {
    const library = libraryName(frame.library ?? '');
    const isRuntime = frame.library === null ? RUNTIME_FILE.test(frame.file ?? '') : RUNTIME_LIBRARY.test(library);
    wrapper =
      isRuntime || SANITIZER_LIBRARY.test(library) || RUNTIME_HEADER.test(frame.file ?? '') || hasWrapperName(frame);
    known.set(frame, wrapper);
  }
  return wrapper;
}
