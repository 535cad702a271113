// The SARIF report, from which code hosts make alerts.

import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { pathToFileURL } from 'node:url';
import type {
  ArtifactLocation,
  CodeFlow,
  Invocation,
  Location,
  Message,
  Notification,
  PhysicalLocation,
  Result,
  Run,
  Stack,
} from 'sarif';
import { blameOf } from '../../analysis/stacks/blame.js';
import { Fingerprinter } from '../../analysis/stacks/fingerprint.js';
import type { FoldedCapture } from '../../analysis/stacks/folded-capture.js';
import { libraryName, withoutCloneSuffix } from '../../analysis/stacks/frames.js';
import { withoutStartUp } from '../../analysis/stacks/start-up.js';
import { holdsLiveMemory, outcomeOf } from '../../analysis/verdict.js';
import { packageRoot } from '../../base/paths.js';
import { printable, printableJson } from '../../base/printable.js';
import { samplingOf } from '../../model/capture.js';
import { UNREACHABLE_LABEL } from '../../model/heap.js';
import { mayHideFindings } from '../../model/loss.js';
import { inputLossSentence } from '../wording/losses.js';
import { type CaptureHead, type ErrorReport } from '../../model/report.js';
import type { Frame } from '../../model/stack.js';
import { jsonArray, type RenderOptions } from '../format.js';
import { UNLISTED, unlistedIn, type Share } from '../shares.js';
import { inBlocks } from '../units.js';
import { errorHeading, explain, labelledStacks } from '../wording/errors.js';
import { heldPath, leakClues, leakHeading, restOfLeaks } from '../wording/leaks.js';
import { captureTitle, overallVerdict, stateOf } from '../wording/verdict.js';
import { blamedFrame, frameName, mainStack, oncePerFrame, titledVerdict } from './common.js';
import { ruleDescriptors, RULES } from './sarif-rules.js';

const SOURCE_ROOT = '%SRCROOT%';

const SCHEMA = 'https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json';
/** Code hosts refuse a file with a result for each stack of a large dump. */
const DEFAULT_TOP = 1000;

const sourceRoots = () => ({ [SOURCE_ROOT]: { uri: pathToFileURL(process.cwd() + path.sep).href } });

/** In a message, `[a](b)` is a link and `{0}` a placeholder. */
const message = (text: string): Message => ({
  text: printable(text)
    .replace(/[\\[\]]/g, '\\$&')
    .replace(/[{}]/g, '$&$&'),
});

/** The buffer replaces a lone surrogate, on which `encodeURIComponent` would throw. */
const uriPath = (file: string) => Buffer.from(file).toString().split(path.sep).map(encodeURIComponent).join('/');

/** A code host finds a file only by its path within the checkout. */
function artifactAt(file: string): ArtifactLocation {
  const relative = path.relative('.', file);
  const isOutside = relative === '' || relative.split(path.sep)[0] === '..' || path.isAbsolute(relative);
  if (!isOutside) return { uri: uriPath(relative), uriBaseId: SOURCE_ROOT };
  return { uri: pathToFileURL(file).href.replace(/[[\]|^]/g, encodeURIComponent) };
}

function locationOf(frame: Frame): Location {
  const { file, line } = frame;
  const region = line ? { startLine: line } : undefined;
  return {
    physicalLocation: file ? { artifactLocation: artifactAt(file), region } : undefined,
    logicalLocations: [{ fullyQualifiedName: frameName(frame), kind: 'function' }],
  };
}

function stackOf(label: string, frames: Frame[], locate: typeof locationOf): Stack {
  return {
    message: message(label),
    frames: frames.map((frame) => ({ location: locate(frame), module: frame.library ?? undefined })),
  };
}

/** GitHub shows no `stacks`. A flow runs as the program did, from `main` to the blamed call, and each step lies in a file. */
function codeFlowOf(label: string, stack: Frame[], locate: typeof locationOf, fallback: PhysicalLocation): CodeFlow {
  const steps = withoutStartUp(stack).slice(blameOf(stack) ?? 0);
  const locations = steps.map((frame, index) => ({
    location: {
      physicalLocation: locate(frame).physicalLocation ?? fallback,
      message: message(index === 0 ? `${label}: ${frameName(frame)}` : frameName(frame)),
    },
  }));
  return { message: message(label), threadFlows: [{ locations: locations.reverse() }] };
}

interface Finding {
  rule: keyof typeof RULES;
  text: string;
  fingerprint: string;
  /** Stands in for the fingerprint where that would differ on another machine. */
  pathKey?: string;
  /** The stack that holds the line to blame. */
  frames?: Frame[];
  stacks?: { label: string; frames: Frame[] }[];
  figures?: object;
}

/** Leaves out lines and process addresses, so that an alert outlives edits and runs. */
function errorFingerprint({ kind, call, stacks }: ErrorReport): string {
  const keyOf = (frame: Frame) => {
    const name = frame.function;
    return name === null ? frame.library && `${libraryName(frame.library)} ${frame.pc}` : withoutCloneSuffix(name);
  };
  const paths = Object.values(stacks).map((frames) => frames.map(keyOf));
  return createHash('sha256')
    .update(JSON.stringify([kind, call, paths]))
    .digest('hex')
    .slice(0, 16);
}

const knownFacts = ({ offset, access, signal, detector }: ErrorReport) =>
  Object.fromEntries(Object.entries({ offset, access, signal, detector }).filter(([, value]) => value !== null));

function errorFinding(error: ErrorReport): Finding {
  const { meaning, next } = explain(error);
  return {
    rule: error.kind,
    text: `${errorHeading(error)}. ${meaning} ${next}`,
    fingerprint: errorFingerprint(error),
    pathKey: new Fingerprinter().ofStack(mainStack(error)),
    frames: mainStack(error),
    stacks: labelledStacks(error),
    figures: { count: error.count, size: error.size, ...knownFacts(error) },
  };
}

function* leakFindings(capture: FoldedCapture, top: number): Iterable<Finding> {
  const { head } = capture;
  // A result becomes an alert, and the user could do nothing about these.
  const leaks = capture.leaks.filter(({ startUp }) => !startUp);
  const rule = holdsLiveMemory(head) ? 'live-memory' : 'leak';
  for (const leak of leaks.slice(0, top)) {
    const { frames, fingerprint, bytes, blocks, referencedBytes, referencedBlocks } = capture.expand(leak);
    const figures = { bytes, blocks, referencedBytes, referencedBlocks };
    if (head.kind === 'heap') {
      const isLeak = frames.at(-1)?.function === UNREACHABLE_LABEL;
      const text = `${leakHeading(leak, head)}, ${isLeak ? 'unreachable' : `held by ${heldPath(frames)}`}.`;
      yield { rule: isLeak ? 'leak' : rule, text, fingerprint, figures };
      continue;
    }
    const blamed = blamedFrame(frames);
    const state = `${stateOf(head)}${samplingOf(head) > 0 ? ' (an estimate)' : ''}`;
    const what = `${leakHeading(leak, head)}, ${state}${blamed ? `, from ${frameName(blamed)}` : ''}`;
    yield {
      rule,
      text: `${[what, ...leakClues(leak)].join('. ')}.`,
      fingerprint,
      frames,
      stacks: blamed && [{ label: 'Allocated at', frames }],
      figures,
    };
  }
  const rest = leaks.slice(top);
  if (rest.length > 0) {
    const sum = (field: keyof Share) => rest.reduce((total, leak) => total + leak[field], 0);
    const text = `${restOfLeaks(rest, head)} \`--top ${leaks.length}\` shows all.`;
    yield { rule, text, fingerprint: 'not-shown', figures: { bytes: sum('bytes'), blocks: sum('blocks') } };
  }
  const unlisted = unlistedIn(capture);
  if (unlisted) {
    const text = `${inBlocks(unlisted.bytes, unlisted.blocks)}, ${stateOf(head)}: ${UNLISTED}.`;
    yield { rule, text, fingerprint: 'unlisted', figures: unlisted };
  }
}

const isInconclusive = (head: CaptureHead) => outcomeOf(head) === 'unknown';

/** A result, since viewers show a run without any as clean, whatever its notifications say. */
const inconclusive = (text: string): Finding => ({ rule: 'inconclusive', text, fingerprint: 'inconclusive' });

/**
 * GitHub takes results with one rule, file and `primaryLocationLineHash` for one alert. The call path outlives edits
 * that a hash of the line would not. Where several lines of a function share it, they are numbered.
 */
function alertHashes(): (finding: Finding) => string {
  const linesOfPath = new Map<string, unknown[]>();
  return ({ rule, fingerprint, pathKey = fingerprint, frames = [] }) => {
    const line = blamedFrame(frames)?.line;
    const lines = linesOfPath.get(`${rule} ${pathKey}`) ?? [];
    linesOfPath.set(`${rule} ${pathKey}`, lines);
    if (!lines.includes(line)) lines.push(line);
    return `${pathKey}:${lines.indexOf(line) + 1}`;
  };
}

function resultOf(finding: Finding, alertHash: string, head?: CaptureHead, locate = locationOf): Result {
  const blamed = blamedFrame(finding.frames ?? []);
  const location: Location = { ...(blamed && locate(blamed)) };
  // Code hosts refuse a result that lies in no file.
  const input = { artifactLocation: artifactAt(head?.source ?? 'mdtool'), region: { startLine: 1 } };
  location.physicalLocation ??= input;
  const flows = finding.stacks?.filter(({ frames }) => frames.length > 0) ?? [];
  return {
    ruleId: finding.rule,
    level: RULES[finding.rule].level,
    message: message(finding.text),
    locations: [location],
    stacks: finding.stacks?.map(({ label, frames }) => stackOf(label, frames, locate)),
    codeFlows:
      flows.length > 0 ? flows.map(({ label, frames }) => codeFlowOf(label, frames, locate, input)) : undefined,
    partialFingerprints: { 'mdtoolFingerprint/v1': finding.fingerprint, primaryLocationLineHash: alertHash },
    properties: { capture: head?.id, ...finding.figures },
  };
}

function* findingsOf(capture: FoldedCapture, top: number): Iterable<Finding> {
  if (isInconclusive(capture.head)) yield inconclusive(titledVerdict(capture.head));
  yield* capture.head.errors.map(errorFinding);
  yield* leakFindings(capture, top);
}

function* results(captures: FoldedCapture[], top: number, doubts: string[]): Iterable<Result> {
  const alertHashOf = alertHashes();
  for (const finding of doubts.map(inconclusive)) {
    yield resultOf(finding, alertHashOf(finding));
  }
  for (const capture of captures) {
    const locate = oncePerFrame(locationOf);
    for (const finding of findingsOf(capture, top)) yield resultOf(finding, alertHashOf(finding), capture.head, locate);
  }
}

function invocationOf(heads: CaptureHead[], doubts: string[]): Invocation {
  const toolExecutionNotifications = heads.flatMap((head) =>
    head.warnings.map((text): Notification => ({
      level: 'warning',
      message: message(`${captureTitle(head)}: ${text}`),
    })),
  );
  return { executionSuccessful: doubts.length === 0 && !heads.some(isInconclusive), toolExecutionNotifications };
}

/** One run for all captures: a code host takes one run of a tool from an upload. */
export function* render(captures: FoldedCapture[], { top = DEFAULT_TOP, verdict }: RenderOptions): Iterable<string> {
  const { version } = JSON.parse(readFileSync(new URL('package.json', packageRoot), 'utf8')) as { version: string };
  const heads = captures.map(({ head }) => head);
  const doubts =
    heads.length === 0
      ? [overallVerdict([]).text]
      : (verdict?.losses.filter(mayHideFindings).map(inputLossSentence) ?? []);
  const totals = heads.map(({ id, kind, source, bytes, blocks, partial, details }) => ({
    id,
    kind,
    source,
    bytes,
    blocks,
    partial,
    guardPages: kind === 'log' ? details.guardPages : undefined,
  }));
  const run: Run = {
    tool: { driver: { name: 'mdtool', version, rules: ruleDescriptors } },
    originalUriBaseIds: sourceRoots(),
    invocations: [invocationOf(heads, doubts)],
    properties: { captures: totals },
  };
  yield `{"$schema":"${SCHEMA}","version":"2.1.0","runs":[${printableJson(run).slice(0, -1)},"results":`;
  yield* jsonArray(results(captures, top, doubts), printableJson);
  yield '}]}\n';
}
