// Decodes protobuf messages with protobufjs, which is loaded only when such a file comes.
import type { Type } from 'protobufjs';

/** A 64-bit field. Addresses with a tag exceed 2^53. */
export interface Uint64 {
  low: number;
  high: number;
}

/** A small value stays an integer, which a row holds without an object of its own. */
export const numberOf = ({ low, high }: Uint64) =>
  high === 0 && low >= 0 ? low : (high >>> 0) * 2 ** 32 + (low >>> 0);
export const bigintOf = ({ low, high }: Uint64) => (BigInt(high >>> 0) << 32n) | BigInt(low >>> 0);

export interface MessageType<Message> {
  /** Throws on bytes that are no such message. */
  decode(bytes: Uint8Array): Message;
  /** The same for a message whose end may be missing. It keeps all that is whole. A longer field is damage. */
  decodeStart(bytes: Uint8Array, maxFieldBytes?: number): { message: Message; isCut: boolean };
}

const LENGTH_DELIMITED = 2;

/** `schema` is the text of a .proto file. With proto2, text that is not UTF-8 does not spoil the message around it. */
export function messageType<Message>(schema: string, name: string): () => Promise<MessageType<Message>> {
  let type: Promise<MessageType<Message>> | undefined;
  return () => (type ??= compile(schema, name));
}

async function compile<Message>(schema: string, name: string): Promise<MessageType<Message>> {
  const { default: protobuf } = await import('protobufjs');
  const root = protobuf.parse(`syntax = "proto2"; ${schema}`).root.resolveAll();
  const typeOf = (field?: { resolvedType: unknown }) =>
    field?.resolvedType instanceof protobuf.Type ? field.resolvedType : undefined;

  /** Gives `bytes` themselves if no field runs past their end. */
  function withoutCutField(type: Type, bytes: Uint8Array, maxFieldBytes: number): Uint8Array {
    const reader = protobuf.Reader.create(bytes);
    let start = 0;
    let last: { tag: number; contents: Uint8Array } | undefined;
    try {
      for (; start < bytes.length; start = reader.pos) {
        last = undefined;
        const tag = reader.uint32();
        if ((tag & 7) !== LENGTH_DELIMITED) reader.skipType(tag & 7);
        else {
          const length = reader.size();
          if (length > maxFieldBytes) throw new Error(`a field claims to have ${length} bytes`);
          last = { tag, contents: bytes.subarray(reader.pos) };
          reader.skip(length);
        }
      }
      return bytes;
    } catch (error) {
      if (!(error instanceof RangeError)) throw error;
    }
    const whole = bytes.subarray(0, start);
    const inner = last && typeOf(type.fieldsById[last.tag >>> 3]);
    // Half of a frame or of a sample would pass for a whole one, so only a message that holds messages is mended.
    if (!last || !inner?.fieldsArray.some(typeOf)) return whole;
    const mended = protobuf.Writer.create()
      .uint32(last.tag)
      .bytes(withoutCutField(inner, last.contents, maxFieldBytes));
    return Buffer.concat([whole, mended.finish()]);
  }

  const type = root.lookupType(name);
  const decode = (bytes: Uint8Array) => type.decode(bytes) as Message;
  return {
    decode,
    decodeStart(bytes, maxFieldBytes = Infinity) {
      const kept = withoutCutField(type, bytes, maxFieldBytes);
      return { message: decode(kept), isCut: kept !== bytes };
    },
  };
}
