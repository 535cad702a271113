// The second thread of a SegmentQueue: parses each segment that it is sent, and answers in order.
import { workerData, type MessagePort } from 'node:worker_threads';
import { Segment, type ParseRequest } from './segments.js';

const port = workerData as MessagePort;
port.on('message', ({ memory, length }: ParseRequest) => {
  port.postMessage(new Segment(memory).parse(length));
});
