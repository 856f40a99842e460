import zlib from 'node:zlib';
import { concat } from '../buffer/bytes.js';
import { type CodecError, malformed, truncated } from '../pipeline/codec-error.js';
import { type ByteParser, GZIP, hasZlibHeader, type Wrapper, ZLIB } from './gzip-format.js';
import { Inflater } from './inflater.js';
import { ZstdFrame } from './zstd-frames.js';

interface Zstd {
  createZstdDecompress?(options: object): zlib.Gunzip;
  readonly constants: { readonly ZSTD_d_windowLogMax?: number };
}

const zstd = zlib as Zstd;
/** HTTP's zstd has a window of at most 8 MiB (RFC 9659). */
const ZSTD_WINDOW_BITS = 23;
const SYNC_FLUSH = 0x0000ffff;

export function canInflate(coding: string): boolean {
  return /^(?:(?:x-)?gzip|deflate|br)$/.test(coding) || (coding === 'zstd' && !!zstd.createZstdDecompress);
}

/** WBITS (RFC 7932, 9.1). */
function brotliWindow(first: number): number {
  return 2 ** (first & 1 ? 17 + ((first >> 1) & 7) : 16);
}

/** What a body may get away with. A response may have bytes after its stream, and a lenient one lack its trailer. */
export type Tolerance = 'request' | 'response' | 'lenient';

/** One compressed body on its way through zlib. Each call must have settled before the next. */
export class CodedBody {
  inflater: Inflater | undefined;
  readonly #coding: string;
  readonly #tolerance: Tolerance;
  readonly #onData: (data: Uint8Array) => boolean;
  #stage: 'start' | 'header' | 'data' | 'trailer' | 'between' | 'over' = 'start';
  #wrapper: Wrapper | undefined;
  #parser: ByteParser | undefined;
  #zstdFrame: ZstdFrame | undefined;
  #hasZstdFrames = false;
  #firstByte: Uint8Array | undefined;
  #checksum = 0;
  #length = 0;
  #lastFourBytes = 0;

  constructor(coding: string, tolerance: Tolerance, onData: (data: Uint8Array) => boolean) {
    this.#coding = coding;
    this.#tolerance = tolerance;
    this.#onData = onData;
  }

  async write(part: Uint8Array): Promise<void> {
    for (const byte of part.subarray(-4)) this.#lastFourBytes = (this.#lastFourBytes << 8) | byte;
    let data: Uint8Array | undefined = this.#firstByte ? concat([this.#firstByte, part]) : part;
    this.#firstByte = undefined;
    while (data?.length) {
      if (this.#coding === 'zstd' && this.#stage !== 'over') data = await this.#writeZstd(data);
      else if (this.#stage === 'start' || this.#stage === 'between') data = this.#begin(data);
      else if (this.#stage === 'data') data = await this.#inflate(data);
      else if (this.#stage !== 'over') data = this.#parse(data);
      else if (this.#tolerance !== 'request') return;
      else
        throw malformed('http.bad-compression', `Found more bytes after the end of a ${this.#coding} body`);
    }
  }

  async end(): Promise<void> {
    const isLenient = this.#tolerance === 'lenient';
    if (this.#zstdFrame) throw this.#cutShort(false);
    if (this.#stage === 'data') {
      // A sender that only ever flushes stops between two blocks, where nothing is cut.
      const isFlushed = this.#wrapper !== undefined && this.#lastFourBytes === SYNC_FLUSH;
      if (isLenient && isFlushed) return;
      await this.inflater?.finish().catch((cause) => Promise.reject(this.#explain(cause, isFlushed)));
      this.#stage = this.#wrapper ? 'trailer' : 'over';
    }
    if (this.#stage === 'header' || (this.#stage === 'start' && this.#firstByte)) throw this.#cutShort(false);
    if (this.#stage === 'trailer' && !isLenient) throw this.#cutShort(true);
  }

  #begin(data: Uint8Array): Uint8Array | undefined {
    const coding = this.#coding;
    // It takes two bytes to tell the kinds of deflate apart, or another member of gzip from junk.
    if (data.length === 1 && coding !== 'br') {
      this.#firstByte = data;
      return undefined;
    }
    const isWrapped = coding === 'deflate' && hasZlibHeader(data);
    if (this.#stage === 'between' && (data[0] !== 0x1f || data[1] !== 0x8b)) this.#stage = 'over';
    else if (coding.endsWith('gzip') && this.#tolerance !== 'request') this.#expectHeader(GZIP);
    else if (isWrapped && this.#tolerance === 'lenient') this.#expectHeader(ZLIB);
    else if (coding === 'br') this.#open(zlib.createBrotliDecompress(), brotliWindow(data[0]));
    else if (coding === 'deflate') this.#open(isWrapped ? zlib.createInflate() : zlib.createInflateRaw());
    else this.#open(zlib.createGunzip());
    return data;
  }

  /** Each frame gets a decoder of its own. Returns what follows the frame. */
  async #writeZstd(data: Uint8Array): Promise<Uint8Array> {
    const isFirst = !this.#hasZstdFrames;
    this.#zstdFrame ??= new ZstdFrame();
    const frame = this.#zstdFrame;
    const length = frame.scan(data);
    if (frame.outcome !== 'unfinished') this.#zstdFrame = undefined;
    if (frame.outcome === 'no-frame') {
      if (isFirst)
        throw malformed('http.bad-compression', 'Expected a zstd body, found bytes that start no frame');
      this.#stage = 'over';
      return data;
    }
    if (this.#stage !== 'data') {
      const params = { [zstd.constants.ZSTD_d_windowLogMax as number]: ZSTD_WINDOW_BITS };
      this.#open(zstd.createZstdDecompress?.({ params }) as zlib.Gunzip, 2 ** ZSTD_WINDOW_BITS);
    }
    await this.inflater
      ?.push(data.subarray(0, length))
      .catch((cause) => Promise.reject(this.#explain(cause, false)));
    if (frame.outcome === 'whole') {
      this.inflater?.destroy();
      this.#stage = 'between';
      this.#hasZstdFrames = true;
    }
    return data.subarray(length);
  }

  #expectHeader(wrapper: Wrapper): void {
    this.#wrapper = wrapper;
    this.#checksum = wrapper.initialChecksum;
    this.#length = 0;
    this.#expect('header', wrapper.header());
  }

  #expect(stage: 'header' | 'trailer', parser: ByteParser): void {
    this.#stage = stage;
    this.#parser = parser;
    parser.next(0);
  }

  #open(stream: zlib.Gunzip, window?: number): void {
    const onData = (data: Uint8Array): boolean => {
      this.#checksum = this.#wrapper?.checksum(data, this.#checksum) ?? 0;
      this.#length += data.length;
      return this.#onData(data);
    };
    this.#stage = 'data';
    this.inflater = new Inflater(stream, onData, window);
  }

  async #inflate(data: Uint8Array): Promise<Uint8Array | undefined> {
    const rest = await this.inflater
      ?.push(data)
      .catch((cause) => Promise.reject(this.#explain(cause, false)));
    if (!rest) return undefined;
    this.inflater?.destroy();
    if (this.#wrapper) this.#expect('trailer', this.#wrapper.trailer(this.#checksum, this.#length));
    else this.#stage = 'over';
    return rest;
  }

  #parse(data: Uint8Array): Uint8Array | undefined {
    for (const [at, byte] of data.entries()) {
      const { done, value } = (this.#parser as ByteParser).next(byte);
      if (!done) continue;
      if (!value)
        throw malformed(
          'http.bad-compression',
          `Expected a ${this.#coding} body, found a wrong ${this.#stage}`,
        );
      if (this.#stage === 'header') this.#open(zlib.createInflateRaw());
      else this.#stage = this.#wrapper === GZIP ? 'between' : 'over';
      return data.subarray(at + 1);
    }
    return undefined;
  }

  #explain(cause: NodeJS.ErrnoException, isFlushed: boolean): Error {
    if (cause.errno === undefined) return cause;
    if (cause.code === 'Z_BUF_ERROR') return this.#cutShort(isFlushed);
    const message = `Expected a ${this.#coding} body, found bytes that do not inflate (${cause.message})`;
    return malformed('http.bad-compression', message, { cause });
  }

  #cutShort(lacksOnlyTrailer: boolean): CodecError {
    const advice = lacksOnlyTrailer ? ', before its trailer; set lenient: true to accept that' : '';
    const message = `The body ended inside its ${this.#coding} stream${advice}`;
    return truncated('http.compression-truncated', '', { message, option: advice ? 'lenient' : undefined });
  }
}
