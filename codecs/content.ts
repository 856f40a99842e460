import type { Bytes } from '../buffer/bytes.js';
import { readUtf8 } from '../buffer/text.js';
import type { MessageDescription } from '../pipeline/protocol-rules.js';
import { count } from '../support/escape.js';

/** Some of a body. Where one part ends and the next begins means nothing. */
export type ContentPart<Kind extends string> = {
  readonly kind: Kind;
  readonly data: Bytes;
  /** The data as UTF-8. A character can be cut between two parts. */
  text(): string;
};

export class Content<Kind extends string> implements ContentPart<Kind> {
  readonly kind: Kind;
  readonly data: Bytes;

  constructor(kind: Kind, data: Uint8Array) {
    this.kind = kind;
    this.data = data as Bytes;
  }

  text(): string {
    return readUtf8(this.data);
  }
}

export function describeContent({ kind, data }: { kind: string; data: Uint8Array }): MessageDescription {
  return { title: `${kind}, ${count(data.length, 'byte')}`, body: data };
}
