import type { ElfImage } from '../elf/image.js';
import type { DeviceFacts } from '../model/capture.js';

/** What a capture gives away of the system that it came from. */
export interface Platform {
  machine?: string;
  bits?: number;
  /** The Android versions that it can be, such as 11 to Infinity. */
  oldest: number;
  newest: number;
}

/** As in `/lib/arm64/`, `split_config.arm64_v8a.apk`, `/oat/x86/` and `/usr/lib/x86_64-linux-gnu/`. */
const MACHINES = Object.entries({
  arm64: 'arm64(?:[-_]v8a)?|aarch64',
  arm: 'arm|armeabi(?:[-_]v7a)?',
  x64: 'x86_64',
  ia32: 'x86|i386',
  riscv64: 'riscv64',
}).map(([machine, names]) => ({
  machine,
  pattern: new RegExp(String.raw`(?:^|/(?:lib|oat|framework)/|config\.)(?:${names})(?:$|/|\.apk|-linux-)`),
}));
const SYSTEM_LIBRARY = /^\/(?:system|system_ext|vendor|product|apex\/[^/]+)\/lib(64)?\//;

const machineIn = (text: string) => MACHINES.find(({ pattern }) => pattern.test(text))?.machine;

function agreed<T>(hints: (T | undefined)[]): T | undefined {
  const distinct = new Set(hints.filter((hint) => hint !== undefined));
  return distinct.size === 1 ? [...distinct][0] : undefined;
}

/** What a path shows of the release. ART got an APEX of its own in 11, and apps a folder that starts with `~~`. */
const RELEASES: [RegExp, oldest: number, newest: number][] = [
  [/\/apex\/com\.android\.art\/|\/app\/~~/, 11, Infinity],
  [/\/apex\/com\.android\.runtime\/lib(?:64)?\/libart\.so/, 10, 10],
  [/^\/apex\//, 10, Infinity],
];

export const mayBe = ({ oldest, newest }: Platform, from: number, to = Infinity) => oldest <= to && newest >= from;

export function platformOf({ abi, buildFingerprint }: DeviceFacts, libraries: string[]): Platform {
  const release = /^[^:]*:(\d+)/.exec(buildFingerprint ?? '')?.[1];
  const [, oldest = 0, newest = Infinity] = RELEASES.find(([shape]) => libraries.some((at) => shape.test(at))) ?? [];
  return {
    machine: machineIn(abi ?? '') ?? agreed(libraries.map(machineIn)),
    bits: agreed(
      libraries.map((path) => SYSTEM_LIBRARY.exec(path)).map((match) => (match ? Number(match[1] ?? 32) : undefined)),
    ),
    oldest: Number(release ?? oldest),
    newest: Number(release ?? newest),
  };
}

/** Why a binary cannot be `library`, or null. A library's own path counts most: an emulator runs two ABIs at once. */
export function abiMismatch(elf: ElfImage, library: string, platform: Platform): string | null {
  const machine = machineIn(library) ?? platform.machine;
  if (machine !== undefined && machine !== elf.machine) return `is for ${elf.machine}, and the capture for ${machine}`;
  const { bits = elf.bits } = platform;
  return bits === elf.bits ? null : `is ${elf.bits}-bit, and the capture ${bits}-bit`;
}
