import type { ByteBuffer } from '../../buffer/byte-buffer.js';
import { viewOf } from '../../buffer/bytes.js';
import { loadUint } from '../../buffer/numbers.js';
import { readUtf8 } from '../../buffer/text.js';
import { Utf8Check } from '../../buffer/utf8-check.js';
import { type CodecError, malformed, overflow, truncated } from '../../pipeline/codec-error.js';
import type { AnyFlow } from '../../pipeline/flow.js';
import { type Context, mayMakeNoParts } from '../../pipeline/handler.js';
import type { ProtocolRules } from '../../pipeline/protocol-rules.js';
import { ByteToMessageDecoder } from '../byte-to-message-decoder.js';
import {
  BINARY,
  badText,
  CLOSE,
  COMPRESSED,
  CONTINUATION,
  FIN,
  isSendableCode,
  LENGTH_BITS,
  LENGTH_IN_16_BITS,
  LENGTH_IN_64_BITS,
  LONGEST_CONTROL,
  MASKED,
  NO_CODE,
  OPCODE_BITS,
  PING,
  PONG,
  RESERVED_BITS,
  TEXT,
} from './grammar.js';
import { copyMasked, keyAfter } from './masking.js';
import {
  checkedMessage,
  Data,
  END,
  Fragment,
  type WebSocketClose,
  type WebSocketControl,
  type WebSocketPart,
  webSocketClose,
} from './messages.js';
import { WEBSOCKET_RULES } from './rules.js';
import { Unmasker } from './unmasker.js';

/** Which end of the connection this is. A server reads masked frames, and a client writes them. */
export type WebSocketRole = 'server' | 'client';

/** The inbound half of `WebSocketCodec`: frames, fragments and text, by RFC 6455, 5. */
export abstract class WebSocketReader<Outbound extends AnyFlow> extends ByteToMessageDecoder<
  WebSocketPart | WebSocketControl,
  Outbound
> {
  override readonly protocolRules: ProtocolRules = WEBSOCKET_RULES;
  /** @internal Whether permessage-deflate was agreed. */
  protected allowsCompression = false;
  /** @internal Set when the channel is closing, and only the peer's Close matters. */
  protected dropsData = false;
  /** @internal */
  protected droppedMessages = 0;
  readonly #isMasked: boolean;
  readonly #text = new Utf8Check();
  readonly #unmasker = new Unmasker();
  // The message that is being read.
  #isInMessage = false;
  #checksText = false;
  #announced = 0;
  // Its current frame.
  #isFinal = false;
  #remaining = 0;
  #key = 0;

  /** @internal */
  constructor(role: WebSocketRole) {
    super();
    this.#isMasked = role === 'server';
  }

  /** @internal */
  protected abstract onControl(message: WebSocketControl, ctx: Context): void;

  override heldMemory(ctx: Context): number {
    return super.heldMemory(ctx) + this.#unmasker.heldMemory;
  }

  /** @internal */
  override heldOutsideHeap(): number {
    return super.heldOutsideHeap() + this.#unmasker.heldMemory;
  }

  /** @internal */
  override releaseSpareMemory(): void {
    this.#unmasker.releaseSpareMemory();
  }

  /** @internal */
  protected get hasSpareMemory(): boolean {
    return this.#unmasker.hasSpareMemory;
  }

  protected override get isMidMessage(): boolean {
    return this.#isInMessage;
  }

  protected decode(input: ByteBuffer, ctx: Context): void {
    if (this.#remaining > 0) this.#decodePayload(input, ctx);
    else this.#decodeFrame(input, ctx);
  }

  protected override decodeLast(input: ByteBuffer, _ctx: Context): void {
    if (!this.holdsInput) return;
    const isInFrame = this.#remaining > 0 || input.readableBytes > 0;
    throw truncated('websocket.truncated', isInFrame ? 'a frame' : 'a message, before its last fragment', {
      offset: this.streamOffset + input.readableBytes,
    });
  }

  #decodeFrame(input: ByteBuffer, ctx: Context): void {
    const { bytes, readerIndex: start } = input;
    const first = bytes[start];
    const isControl = (first & OPCODE_BITS) >= CLOSE;
    const isWholeData = first === (FIN | TEXT) || first === (FIN | BINARY);
    if (!isWholeData || this.#isInMessage) this.#checkFirstByte(first, input);
    if (start + 1 === bytes.length) return;
    const second = bytes[start + 1];
    if (second >= MASKED !== this.#isMasked) throw this.#wrongMask(input);
    let length = second & LENGTH_BITS;
    if (isControl && length > LONGEST_CONTROL)
      throw fault(
        input,
        1,
        'websocket.long-control',
        'Expected at most 125 bytes in a control frame, found more',
      );
    const lengthEnd = start + 2 + (length < LENGTH_IN_16_BITS ? 0 : length === LENGTH_IN_16_BITS ? 2 : 8);
    const payloadStart = lengthEnd + (this.#isMasked ? 4 : 0);
    const wanted = payloadStart + (isControl ? length : 0);
    if (wanted > bytes.length) {
      this.waitFor(wanted - start);
      return;
    }
    if (length >= LENGTH_IN_16_BITS) length = readLongLength(input, length);
    const key = this.#isMasked ? loadUint(bytes, lengthEnd, 4, true) | 0 : 0;
    input.moveTo(wanted);
    if (isControl) {
      const data = new Uint8Array(length);
      copyMasked(bytes, payloadStart, data, key);
      this.onControl(toControl(first & OPCODE_BITS, data, input.origin + payloadStart), ctx);
      return;
    }
    if (isWholeData && this.#emitWhole(input, start, length, key, ctx)) return;
    this.#key = key;
    this.#remaining = length;
    this.#isFinal = first >= FIN;
    if (this.#isInMessage) this.#announced += length;
    else this.#begin(first, length, ctx);
    this.#decodePayload(input, ctx);
  }

  /** For a message in one frame, which starts at `frame`. Bad text is left to the parts, which say where it fails. */
  #emitWhole(input: ByteBuffer, frame: number, length: number, key: number, ctx: Context): boolean {
    const { bytes, readerIndex: start } = input;
    if (start + length > bytes.length || this.dropsData || !mayMakeNoParts(this, WebSocketReader, ctx))
      return false;
    const kind = bytes[frame] === (FIN | TEXT) ? 'websocket.text' : 'websocket.binary';
    if (!ctx.nextJoiner(kind, length)) return false;
    const message = this.#isMasked
      ? this.#unmasker.message(kind, input, frame, length, key)
      : checkedMessage(kind, length > 0 ? input.range(start, start + length) : new Uint8Array(0));
    if (message === undefined) return false;
    input.moveTo(start + length);
    ctx.emit(message);
    return true;
  }

  #checkFirstByte(first: number, input: ByteBuffer): void {
    const opcode = first & OPCODE_BITS;
    const startsMessage = opcode === TEXT || opcode === BINARY;
    const reserved = first & RESERVED_BITS & (startsMessage && this.allowsCompression ? ~COMPRESSED : ~0);
    if (reserved !== 0) {
      const found = `RSV${Math.clz32(reserved) - 24}`;
      throw fault(
        input,
        0,
        'websocket.reserved-bit',
        `Found the bit ${found}, which no agreed extension uses in this frame`,
      );
    }
    if (opcode > PONG || (opcode > BINARY && opcode < CLOSE))
      throw fault(input, 0, 'websocket.bad-opcode', `Expected the opcode of a known frame, found ${opcode}`);
    if (opcode >= CLOSE && first < FIN)
      throw fault(
        input,
        0,
        'websocket.fragmented-control',
        'Expected a control frame to be whole, found a fragment',
      );
    if (startsMessage && this.#isInMessage)
      throw fault(
        input,
        0,
        'websocket.bad-fragment',
        'Expected the next fragment of a message, found a new message',
      );
    if (opcode === CONTINUATION && !this.#isInMessage)
      throw fault(
        input,
        0,
        'websocket.bad-fragment',
        'Expected a new message, found a fragment that continues none',
      );
  }

  #wrongMask(input: ByteBuffer): CodecError {
    const message = this.#isMasked
      ? "Expected a masked frame, as clients send; to read a server's, set role to client"
      : "Expected a frame with no mask, as servers send; to read a client's, set role to server";
    return malformed('websocket.bad-mask', message, {
      offset: input.origin + input.readerIndex + 1,
      option: 'role',
    });
  }

  #begin(first: number, length: number, ctx: Context): void {
    const isText = (first & OPCODE_BITS) === TEXT;
    const isCompressed = (first & COMPRESSED) !== 0;
    this.#isInMessage = true;
    this.#checksText = isText && !isCompressed;
    this.#announced = length;
    if (this.dropsData) return;
    ctx.emit({
      kind: 'websocket.head',
      type: isText ? 'text' : 'binary',
      length: this.#isFinal ? length : undefined,
      isCompressed,
    });
  }

  /** A frame's first content goes on even if it is empty, so that its length is known at once. */
  #decodePayload(input: ByteBuffer, ctx: Context): void {
    const { bytes, readerIndex: start } = input;
    const length = Math.min(this.#remaining, bytes.length - start);
    if (this.#remaining > 0) {
      this.#remaining -= length;
      input.moveTo(start + length);
      if (!this.dropsData) this.#emitContent(input, start, length, ctx);
    }
    if (this.#remaining > 0 || !this.#isFinal) return;
    this.#isInMessage = false;
    if (this.dropsData) this.droppedMessages++;
    else if (this.#text.isInsideCharacter) throw badText(new Uint8Array(0), input.origin + start + length);
    else ctx.emit(END);
  }

  #emitContent(input: ByteBuffer, start: number, length: number, ctx: Context): void {
    const unmasker = this.#unmasker;
    const data = this.#isMasked
      ? unmasker.part(input, start, length, this.#key)
      : input.range(start, start + length);
    this.#key = keyAfter(this.#key, length);
    const mustCheck = this.#checksText && (!unmasker.isAscii || this.#text.isInsideCharacter);
    const bad = mustCheck ? this.#text.findFault(data) : -1;
    if (bad >= 0) input.moveTo(start + bad);
    ctx.emit(new Fragment(bad < 0 ? data : viewOf(data, 0, bad), this.#announced));
    if (bad >= 0) throw badText(viewOf(data, bad), input.origin + start + bad);
  }
}

function fault(input: ByteBuffer, at: number, code: string, message: string): CodecError {
  return malformed(code, message, { offset: input.origin + input.readerIndex + at });
}

function readLongLength(input: ByteBuffer, form: number): number {
  const { bytes } = input;
  const at = input.readerIndex + 2;
  const isLongest = form === LENGTH_IN_64_BITS;
  const length = isLongest
    ? loadUint(bytes, at, 4, false) * 2 ** 32 + loadUint(bytes, at + 4, 4, false)
    : loadUint(bytes, at, 2, false);
  if (isLongest && bytes[at] >= 0x80)
    throw fault(input, 2, 'websocket.bad-length', 'Expected a length whose top bit is 0, found 1');
  if (length < (isLongest ? 2 ** 16 : LENGTH_IN_16_BITS))
    throw fault(
      input,
      2,
      'websocket.bad-length',
      `Expected the length ${length} in its shortest form, found a longer one`,
    );
  if (length > Number.MAX_SAFE_INTEGER)
    throw overflow('websocket.length-overflow', "A frame's length", { offset: input.origin + at });
  return length;
}

function toControl(opcode: number, data: Uint8Array, offset: number): WebSocketControl {
  if (opcode === CLOSE) return toClose(data, offset);
  return opcode === PING ? new Data('websocket.ping', data) : new Data('websocket.pong', data);
}

function toClose(data: Uint8Array, offset: number): WebSocketClose {
  if (data.length === 0) return webSocketClose(NO_CODE);
  const code = data.length === 1 ? undefined : loadUint(data, 0, 2, false);
  if (code === undefined || !isSendableCode(code)) {
    const message = `Expected a code that a Close may carry, found ${code ?? 'a single byte'}`;
    throw malformed('websocket.bad-close-code', message, { offset });
  }
  const reason = data.subarray(2);
  const check = new Utf8Check();
  const bad = check.findFault(reason);
  const end = bad < 0 ? reason.length : bad;
  if (bad >= 0 || check.isInsideCharacter) throw badText(reason.subarray(end), offset + 2 + end);
  return webSocketClose(code, readUtf8(reason));
}
