// Reads one file, folder or pipe, and stores its captures.

import { resolve } from 'node:path';
import { getOrAdd } from '../../base/collections.js';
import { CrashCopies } from '../../formats/crash-copies.js';
import { UnusableInput, type CaptureSink } from '../../formats/format.js';
import { formatOf } from '../../formats/index.js';
import type { ByteInput } from '../../input/input.js';
import { openInputs } from '../../input/open.js';
import type { CaptureId } from '../../model/capture.js';
import type { IngestedCapture, IngestedFile, InputRecord } from '../../model/documents.js';
import { lossOf, type Loss } from '../../model/loss.js';
import type { ProcessId } from '../../model/process.js';
import { inputLossSentence, lossSentence } from '../../reports/wording/losses.js';
import { recordInput } from '../../store/amend-captures.js';
import type { Store } from '../../store/store.js';
import { demangleFrames } from '../../symbols/demangle.js';
import { Intake, traceSink, type IntakeOptions } from './intake.js';
import { mapsFilesAmong } from './maps-files.js';
import type { CaptureReference, OperationOptions } from './with-store.js';

/** The files that an operation has read as a part of another. A folder or a glob names them too. */
const companions = new WeakMap<Store, Set<string>>();

export const isCompanion = (store: Store, path?: string) =>
  path !== undefined && companions.get(store)?.has(resolve(path));

export interface FileOptions extends OperationOptions, IntakeOptions {
  onWritten?: CaptureSink['written'];
  run?: CaptureSink['run'];
}

export interface ReadFile {
  ingested: IngestedFile;
  record: InputRecord;
  /** Those that it states. Some have no capture. */
  processIds: ProcessId[];
}

function findingsTo(onSighting: OperationOptions['onSighting']): CaptureSink['onFinding'] {
  if (!onSighting) return undefined;
  return (finding) => {
    const { pid, program } = finding;
    if (finding.type === 'error') demangleFrames(Object.values(finding.error.stacks));
    onSighting(finding.type === 'loss' ? { type: 'note', pid, program, text: lossSentence(finding.loss) } : finding);
  };
}

/** Stores all of a file's captures, or none. `named` are all inputs of the command. */
export function ingestFile(
  store: Store,
  file: string,
  options: FileOptions,
  named: CaptureReference[] = [file],
): Promise<ReadFile> {
  // A database that will be refused is refused before the input is read.
  if (store.exists) store.hasCapture(0);
  return store.transaction(async () => {
    const notes: string[] = [];
    const whyNothing: string[] = [];
    const whyForeign: string[] = [];
    const captures = new Map<CaptureId, IngestedCapture>();
    const record: InputRecord = { losses: [], sequences: [] };
    let processIds: ProcessId[] = [];
    let lines = 0;
    let isPipe = file === '-';
    let unusable: UnusableInput | undefined;
    const crashCopies = new CrashCopies<ByteInput>();
    const sequences = new WeakMap<ByteInput, CaptureId[]>();
    const finish = (intake: Intake, source: ByteInput) => {
      const added = intake.finish();
      processIds = processIds.concat(intake.processIds);
      if (added.length === 0) return;
      const sequence = sequences.get(source) ?? [];
      if (sequence.length === 0) record.sequences.push(sequence);
      sequences.set(source, sequence);
      for (const { id } of added) sequence.push(id);
      for (const { id, isNew } of added)
        captures.set(id, { ...store.describeCapture(id), isNew: captures.get(id)?.isNew ?? isNew });
    };
    const sources = openInputs(file, {
      signal: options.signal,
      encoding: options.encoding,
      database: store.path,
      onNote: (text) => notes.push(text),
      onProgress: (doneBytes, totalBytes) => options.onProgress?.(file, doneBytes, totalBytes),
      onSkipped: (name, reason) => notes.push(`Skipped ${name}: ${reason}`),
      onLoss: (loss) => record.losses.push(loss),
    });
    for await (const source of sources) {
      if (isCompanion(store, source.path)) continue;
      const intake = new Intake(store, source, options);
      const isMember = source.name !== file && source.name !== 'standard input';
      const lose = (loss: Loss) => {
        const named = { subject: options.source ?? source.name, ...loss };
        record.losses.push(named);
        notes.push(inputLossSentence(named));
      };
      isPipe ||= intake.isLive;
      if (source.isLive) options.onPipe?.(true);
      try {
        const read = await formatOf(source.start).read(source, {
          capture: (capture) => {
            if (!isMember || !crashCopies.hold(capture, source)) intake.add(capture);
          },
          process: (process) => {
            intake.addProcess(process);
          },
          run: options.run,
          trace: (stacks) => traceSink(intake, stacks),
          alsoRead: (path) => companions.set(store, (companions.get(store) ?? new Set<string>()).add(resolve(path))),
          note: (text) => notes.push(text),
          loss: lose,
          written: options.onWritten,
          mapsFiles: () => mapsFilesAmong(store, named, options),
          whyNothing: (text, isForeign) => (isForeign ? whyForeign : whyNothing).push(text),
          onFinding: source.isLive ? findingsTo(options.onSighting) : undefined,
        });
        lines += read.lines;
        finish(intake, source);
      } catch (error) {
        if (!(error instanceof UnusableInput)) throw error;
        unusable ??= error;
        notes.push(error.message);
        record.losses.push(lossOf('skipped-file', { subject: source.name, detail: error.message }));
      } finally {
        intake.close();
        if (source.isLive) options.onPipe?.(false);
      }
      if (source.damage) lose(source.damage);
    }
    const intakes = new Map<ByteInput, Intake>();
    for (const { capture, member } of crashCopies.held)
      getOrAdd(intakes, member, () => new Intake(store, member, options)).add(capture);
    for (const [member, intake] of intakes) finish(intake, member);
    if (unusable && captures.size === 0) throw unusable;
    recordInput(store, isPipe ? null : resolve(file), record);
    if (captures.size === 0) notes.push(...(whyNothing.length > 0 ? whyNothing : whyForeign));
    const ingested = {
      file,
      lines,
      captures: [...captures.values()],
      notes: [...new Set(notes)],
      losses: record.losses,
    };
    return { ingested, record, processIds };
  });
}
