import path from 'node:path';
import { pathToFileURL } from 'node:url';
import type { ArtifactLocation, CodeFlow, Location, Message, PhysicalLocation, Stack } from 'sarif';
import { blameOf } from '../../analysis/blame.js';
import { withoutStartUp } from '../../analysis/start-up.js';
import type { Frame } from '../../model/stack.js';
import { printable } from '../terminal.js';
import { frameName } from './frames.js';

const SOURCE_ROOT = '%SRCROOT%';

export const sourceRoots = () => ({ [SOURCE_ROOT]: { uri: pathToFileURL(process.cwd() + path.sep).href } });

/** In a message, `[a](b)` is a link and `{0}` a placeholder. */
export const message = (text: string): Message => ({
  text: printable(text)
    .replace(/[\\[\]]/g, '\\$&')
    .replace(/[{}]/g, '$&$&'),
});

/** Through a buffer, which mends a lone surrogate. */
const uriPath = (file: string) => Buffer.from(file).toString().split(path.sep).map(encodeURIComponent).join('/');

/** A code host finds a file only by its path within the checkout. */
export function artifactAt(file: string): ArtifactLocation {
  const relative = path.relative('.', file);
  const isOutside = relative === '' || relative.split(path.sep)[0] === '..' || path.isAbsolute(relative);
  if (!isOutside) return { uri: uriPath(relative), uriBaseId: SOURCE_ROOT };
  return { uri: pathToFileURL(file).href.replace(/[[\]|^]/g, encodeURIComponent) };
}

export function locationOf(frame: Frame): Location {
  const { file, line } = frame;
  const region = line ? { startLine: line } : undefined;
  return {
    physicalLocation: file ? { artifactLocation: artifactAt(file), region } : undefined,
    logicalLocations: [{ fullyQualifiedName: frameName(frame), kind: 'function' }],
  };
}

export function stackOf(label: string, frames: Frame[], locate: typeof locationOf): Stack {
  return {
    message: message(label),
    frames: frames.map((frame) => ({ location: locate(frame), module: frame.library ?? undefined })),
  };
}

/** GitHub shows no `stacks`. A flow runs as the program did, from `main` to the blamed call, and each step lies in a file. */
export function codeFlowOf(
  label: string,
  stack: Frame[],
  locate: typeof locationOf,
  fallback: PhysicalLocation,
): CodeFlow {
  const steps = withoutStartUp(stack).slice(blameOf(stack) ?? 0);
  const locations = steps.map((frame, index) => ({
    location: {
      physicalLocation: locate(frame).physicalLocation ?? fallback,
      message: message(index === 0 ? `${label}: ${frameName(frame)}` : frameName(frame)),
    },
  }));
  return { message: message(label), threadFlows: [{ locations: locations.reverse() }] };
}
