import type { ElfImage } from '../elf/image.js';
import type { DeviceFacts } from '../model/capture.js';

/** What a capture gives away of the system that it came from. */
export interface Platform {
  machine?: string;
  bits?: number;
  /** The Android version, such as 14. */
  release?: number;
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

export function platformOf({ abi, buildFingerprint }: DeviceFacts, libraries: string[]): Platform {
  const release = /^[^:]*:(\d+)/.exec(buildFingerprint ?? '')?.[1];
  return {
    machine: machineIn(abi ?? '') ?? agreed(libraries.map(machineIn)),
    bits: agreed(
      libraries.map((path) => SYSTEM_LIBRARY.exec(path)).map((match) => (match ? Number(match[1] ?? 32) : undefined)),
    ),
    release: release === undefined ? undefined : Number(release),
  };
}

/** Why a binary cannot be `library`, or null. A library's own path counts most: an emulator runs two ABIs at once. */
export function abiMismatch(elf: ElfImage, library: string, platform: Platform): string | null {
  const machine = machineIn(library) ?? platform.machine;
  if (machine !== undefined && machine !== elf.machine) return `is for ${elf.machine}, and the capture for ${machine}`;
  const { bits = elf.bits } = platform;
  return bits === elf.bits ? null : `is ${elf.bits}-bit, and the capture ${bits}-bit`;
}
