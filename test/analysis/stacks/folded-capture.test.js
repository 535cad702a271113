import t from 'tap';
import { leaksOf } from '../../support/stored-capture.js';

const leakAt = (...stack) => leaksOf([{ stack }])[0];
const fingerprint = (...stack) => leakAt(...stack).fingerprint;

t.test('leaks fold by stack, and by size where there is none', async (t) => {
  const stack = ['a', 'main'];
  const leaks = leaksOf([{ size: 1 }, { stack, size: 10 }, { size: 0 }, { stack, size: 30, blocks: 2 }, { size: 1 }]);
  t.same(
    leaks.map(({ bytes, blocks, minSize, maxSize, frames }) => [bytes, blocks, minSize, maxSize, frames.length]),
    [
      [70, 3, 10, 30, 2],
      [2, 2, 1, 1, 0],
      [0, 1, 0, 0, 0],
    ],
  );
  t.equal(new Set(leaks.map((leak) => leak.fingerprint)).size, 3);
});

t.test('referenced bytes count toward the order, and ties keep theirs', async (t) => {
  const leaks = leaksOf([{ stack: ['z'] }, { stack: ['a'] }, { stack: ['head'], size: 1, referencedBytes: 99 }]);
  t.same(
    leaks.map(({ frames }) => frames[0].function),
    ['head', 'z', 'a'],
  );
});

t.test('only an app inherits from the zygote', async (t) => {
  t.equal(leaksOf([{ zygote: true }])[0].zygoteBytes, 0);
  t.match(leaksOf([{ zygote: true }, { zygote: false }]), [{ bytes: 16, zygoteBytes: 8 }]);
});

t.test('a fingerprint survives another install, load address and build', async (t) => {
  const installed = (folder) => ({ library: `/data/app/~~${folder}==/com.a-${folder}==/lib/arm64/libp.so` });
  t.equal(fingerprint(installed('x')), fingerprint(installed('y')));
  const unmapped = (pc) => ({ pc, pcBase: 'absolute', library: null });
  t.equal(fingerprint(unmapped('0xb6f1a3f2')), fingerprint(unmapped('0xa00113f2')));
  t.not(fingerprint(unmapped('0xb6f1a3f2')), fingerprint(unmapped('0xb6f1a3f6')));
  t.equal(fingerprint({ library: '<anonymous:7a00>' }), fingerprint({ library: '<anonymous:7b00>', pc: '0x44' }));
  t.equal(fingerprint('f(int)', 'g'), fingerprint({ function: 'f(int) [clone .isra.0]', pc: '0x99' }, 'g.llvm.123'));
});

t.test('a fingerprint tells call paths apart', async (t) => {
  const names = Array.from({ length: 12 }, (_, index) => `f${index}`);
  const stacks = names.flatMap((a) => [[a], ...names.flatMap((b) => [[a, b], ...names.map((c) => [a, b, c])])]);
  stacks.push([{ pc: '0x1' }], [{ pc: '0x2' }], [{ pc: '0x1', library: '/lib/other.so' }]);
  t.equal(new Set(leaksOf(stacks.map((stack) => ({ stack }))).map((leak) => leak.fingerprint)).size, stacks.length);
});

t.test('the blame passes over allocator wrappers, and nothing else', async (t) => {
  for (const wrapper of [
    'malloc',
    'debug_calloc',
    'strdup',
    'operator new[](unsigned long)',
    '_Znwm',
    'Perl_safesysmalloc',
    'g_malloc0_n',
    'PyMem_RawCalloc',
    'void std::__1::vector<Tile, std::__1::allocator<Tile> >::__push_back_slow_path<Tile>(Tile&&)',
    { library: '/system/lib/libc_malloc_debug_leak.so' },
    { library: '/system/lib64/libc++.so' },
  ]) {
    t.equal(leakAt(wrapper, 'caller').blame, 1, JSON.stringify(wrapper));
  }
  for (const own of [
    'std::vector<int, std::allocator<int> > load<int>(char const*)',
    'std::ostream& operator<< <int>(std::ostream&, Box<int> const&)',
    '(anonymous namespace)::read(std::string const&)',
    'Name::operator std::string() const',
    'free_list_grow',
    'leak_with_malloc',
    { library: '/lib/libcamera.so' },
  ]) {
    t.equal(leakAt(own, 'caller').blame, 0, JSON.stringify(own));
  }
  t.equal(leakAt('malloc').blame, null);
});

t.test("blame skips Rust's library, and nothing that only looks like it", async (t) => {
  const isSkipped = (name) => leaksOf([{ stack: [name, 'main'] }])[0].blame === 1;
  const library = [
    'alloc::raw_vec::finish_grow',
    '__rustc::__rdl_alloc',
    '<alloc::rc::Rc<app::Node>>::new',
    '<u8 as alloc::vec::spec_from_elem::SpecFromElem>::from_elem',
    '<[u8]>::to_vec',
  ];
  const own = [
    '<app::Node as core::clone::Clone>::clone',
    '<alloc::vec::Vec<u8> as app::Load>::load',
    'core::net::connect(int)',
    'alloc::pool::grow() const',
    '<unknown>',
  ];
  t.same([...library, ...own].filter(isSkipped), library);
});
