import { availableParallelism } from 'node:os';
import { MessageChannel, receiveMessageOnPort, Worker, type MessagePort } from 'node:worker_threads';
import type { ParseRequest } from './parse-worker.js';
import { Segment, type ParsedSegment } from './segment.js';

/** A smaller trace is done before a worker has started and warmed up. */
const SEGMENTS_BEFORE_WORKER = 8;
/** Enough to keep the worker busy while this thread parses a segment and consumes several. */
const MAX_DELEGATED = 6;
const MAX_WAITING = 12;

interface Job {
  segment: Segment;
  parsed?: ParsedSegment;
}

/**
 * Parses segments and hands them on in order. A worker takes as many as it can keep up with,
 * and this thread parses the others, so both cores stay busy whatever the consumer costs.
 */
export class SegmentQueue {
  private readonly waiting: Job[] = [];
  private readonly delegated: Job[] = [];
  private readonly spare: Segment[] = [];
  private submitted = 0;
  private worker?: { thread: Worker; port: MessagePort };
  private failure?: Error;
  private wake?: () => void;

  constructor(private readonly consume: (parsed: ParsedSegment, segment: Segment) => void) {}

  emptySegment(): Segment {
    return this.spare.pop() ?? new Segment();
  }

  async submit(segment: Segment, length: number): Promise<void> {
    if (++this.submitted === SEGMENTS_BEFORE_WORKER && availableParallelism() > 1) this.startWorker();
    const job: Job = { segment };
    this.waiting.push(job);
    this.collectAnswers();
    if (this.worker && this.delegated.length < MAX_DELEGATED) {
      this.delegated.push(job);
      this.worker.port.postMessage({ memory: segment.memory, length } satisfies ParseRequest);
    } else job.parsed = segment.parse(length);
    await this.drain(MAX_WAITING);
  }

  /** Consumes what is ready, and waits until at most `limit` segments are left. */
  async drain(limit = 0): Promise<void> {
    for (let job; (job = this.waiting[0]);) {
      if (this.failure) throw this.failure;
      if (job.parsed) {
        this.waiting.shift();
        job.segment.events.count = job.parsed.eventCount;
        this.consume(job.parsed, job.segment);
        this.spare.push(job.segment);
      } else if (this.waiting.length <= limit) return;
      else await new Promise<void>((resolve) => (this.wake = resolve));
    }
  }

  close(): void {
    this.worker?.port.close();
    void this.worker?.thread.terminate();
  }

  private startWorker(): void {
    const { port1: port, port2 } = new MessageChannel();
    const script = new URL('parse-worker.js', import.meta.url);
    const thread = new Worker(script, { workerData: port2, transferList: [port2], execArgv: [] });
    port.on('message', (parsed: ParsedSegment) => {
      this.accept(parsed);
    });
    thread.on('error', (error) => {
      this.failure = error;
      this.wake?.();
    });
    this.worker = { thread, port };
  }

  /** Input that is always ready leaves the event loop no turn in which to deliver messages. */
  private collectAnswers(): void {
    for (let answer; this.worker && (answer = receiveMessageOnPort(this.worker.port));) {
      this.accept(answer.message as ParsedSegment);
    }
  }

  private accept(parsed: ParsedSegment): void {
    this.delegated.shift()!.parsed = parsed;
    this.wake?.();
  }
}
