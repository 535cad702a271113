// The page's data, unpacked as views ask for it.
import { Heap, PageFrames } from '../analysis/explore/heap.js';
import type { ErrorReport } from '../model/report.js';
import type { HeapId, PackedError, PageData } from '../reports/html/page-data.js';

export const page = JSON.parse(document.getElementById('data')!.textContent) as PageData;
export const frames = new PageFrames(page.frames);

const heaps: Heap[] = [];
export const heapOf = (id: HeapId) => (heaps[id] ??= new Heap(page.heaps[id]!, frames));

export function errorOf({ stacks, ...error }: PackedError): ErrorReport {
  const framesOf = (ids: number[]) => ids.map((id) => frames.all[id]!);
  const { allocation, free, failure } = stacks;
  return { ...error, stacks: { allocation: framesOf(allocation), free: framesOf(free), failure: framesOf(failure) } };
}
