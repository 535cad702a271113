// The facts that the shim and `run` state in a log, among Android's lines.
import { FACT_ANCHOR, type Fact } from '../../model/fact.js';
import { Losses, lossOf, type LossKind } from '../../model/loss.js';
import type { Origin } from '../captures.js';
import type { EmbeddedFormat, ReadContext } from '../embedded-format.js';
import type { LineContext, LogListener } from '../lines/log-lines.js';
import type { Thread } from '../lines/prefix.js';
import { parseFact } from './facts.js';
import { ProcessTree } from './process-tree.js';
import { endingOf } from './shim-process.js';

export const nativeFacts: EmbeddedFormat = {
  logAnchors: [FACT_ANCHOR],
  open(context) {
    const log = new FactReader(context);
    return { log, end: log.end.bind(log) };
  },
};

const BEFORE_FACT = /\bmdtool\b[^{]{0,100}$/;

class FactReader implements LogListener {
  readonly wantsEveryLine = false;
  /** A path in a fact can spell any other message. */
  readonly ownsItsLines = true;
  private readonly tree: ProcessTree;
  private readonly losses = new Losses();
  /** How many there have been since the first fact of a run. Null outside a run. */
  private factsOfRun: number | null = null;
  /** Why facts are missing, where the log as a whole shows that some are. */
  private damage: LossKind | null = null;

  constructor(private readonly context: ReadContext) {
    this.tree = new ProcessTree(context.captures, context.sink);
  }

  recognize(text: string) {
    return text.includes(FACT_ANCHOR) && parseFact(text) ? { type: 'fact' } : undefined;
  }

  line(text: string, raw: string, context: LineContext): Thread | null {
    const at = text.indexOf(FACT_ANCHOR);
    if (at < 0) return null;
    const lead = text.slice(0, at);
    const fact = parseFact(text);
    // Other programs log JSON too.
    if (fact?.id === undefined && !BEFORE_FACT.test(lead)) return null;
    const { captures } = this.context;
    const thread = context.threadOf(lead);
    const origin = { ...thread, threadKey: '', order: captures.messages++, raw };
    if (!fact) this.damage ??= 'lost-facts';
    else if (fact.fact === 'run') this.beginRun();
    else if (fact.fact === 'run-end') this.endRun(fact, origin);
    else if (this.tree.take(fact, origin)) captures.onFact?.(fact, origin);
    if (this.factsOfRun !== null) this.factsOfRun++;
    return thread;
  }

  end(): void {
    if (this.factsOfRun !== null) this.losses.add(lossOf('unfinished-run'));
    if (this.damage) this.losses.add(lossOf(this.damage));
    for (const loss of this.tree.finish(this.damage)) this.losses.add(loss);
    for (const loss of this.losses.list()) this.context.sink.loss(loss);
  }

  private beginRun(): void {
    if (this.factsOfRun !== null) this.losses.add(lossOf('unfinished-run'));
    this.factsOfRun = 0;
  }

  private endRun(fact: Fact<'run-end'>, origin: Origin): void {
    if (this.factsOfRun === null) this.damage = fact.wasLogRemoved ? 'removed-log' : 'truncated-log';
    else if (this.factsOfRun < fact.facts) this.damage ??= 'lost-facts';
    this.factsOfRun = null;
    this.tree.noteEnding({ ...origin, pid: fact.pid }, endingOf(fact));
    for (const pid of fact.running) this.tree.noteEnding({ ...origin, pid }, { how: 'running' });
  }
}
