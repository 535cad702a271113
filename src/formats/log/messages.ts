import { contextRules, type ContextMessage } from './context-messages.js';
import { FRAME_ANCHOR, type FrameLine } from './frame-line.js';
import type { Rule } from './grammar.js';
import { buildIdRule, mallocRules, type BuildIdMessage, type MallocMessage } from './malloc-messages.js';
import { NEAR_MISS_ANCHORS } from './near-misses.js';
import { scanRules, type ScanMessage } from './scan-messages.js';

export type Message = MallocMessage | ScanMessage | BuildIdMessage | FrameLine | ContextMessage;

export const RULES: Rule<Message>[] = [buildIdRule, ...mallocRules, ...scanRules, ...contextRules];

/** Every line that matters holds one of these, unless `LogParser.wantsEveryLine` is true. */
export const ANCHORS = [FRAME_ANCHOR, ...NEAR_MISS_ANCHORS, ...RULES.flatMap(({ anchors }) => anchors)];

export const isScanMessage = (message: Message): message is ScanMessage => message.type.startsWith('scan-');

/** The first line of a finding. */
export const isHeadline = ({ type }: Message) =>
  type === 'error' || type === 'leak' || type === 'scan-summary' || type === 'scan-leak';

const BODIES: Partial<Record<Message['type'], readonly Message['type'][]>> = {
  error: ['heading', 'damaged-byte', 'block-size', 'frame'],
  leak: ['heading', 'frame'],
  'scan-summary': ['scan-abi', 'scan-leak'],
  'scan-leak': ['frame', 'scan-referenced', 'scan-similar', 'scan-contents'],
};

/** Whether `next` is a line that a device prints right under `headline`. */
export const continues = (headline: Message, next: Message) => BODIES[headline.type]?.includes(next.type) === true;
