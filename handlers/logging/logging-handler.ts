import { isBytes } from '../../buffer/bytes.js';
import { type ChannelEvent, type Context, Handler } from '../../pipeline/handler.js';
import { count, escapeText } from '../../support/escape.js';
import { flag, integer, type Options, oneOf, optional, readOptions } from '../../support/options.js';
import { dumpLines, framedLines, type Style } from './format.js';
import { formatValue } from './format-value.js';
import { Redactor } from './redactor.js';

type Level = 'trace' | 'debug' | 'info' | 'warn' | 'error';

/** `console`, or a logger like pino's, which is known by its `isLevelEnabled` and is given fields and a message. */
export type Logger = { readonly [Name in Level]?: (...parameters: never[]) => unknown } & {
  isLevelEnabled?(level: string): boolean;
};

/** Options of `LoggingHandler`. */
export interface LoggingHandlerOptions {
  /** Default `console`. */
  logger?: Logger | undefined;
  /** Default `'debug'`. */
  level?: Level | undefined;
  /** How much of each read, body or string is shown. Default 256. */
  maxBytes?: number | undefined;
  /**
   * Whether to hide what the codec's rules call secret, such as passwords and cookies, in decoded
   * messages. Raw bytes are shown as they are. Default true.
   */
  hideSecrets?: boolean | undefined;
}

const OPTIONS: Options<LoggingHandlerOptions, 'logger'> = {
  logger: optional('console or a logger like pino', (value) => Object(value) === value),
  level: oneOf('debug', 'trace', 'info', 'warn', 'error'),
  maxBytes: integer(256),
  hideSecrets: flag(true),
};

/**
 * Logs everything that passes its place in a pipeline, in both directions. One instance can serve many channels.
 *
 * @example
 * pipeline().add(new HttpServerCodec()).add(new LoggingHandler({ logger: pino(), level: 'info' }));
 */
export class LoggingHandler extends Handler {
  override readonly name: string = 'LoggingHandler';
  override readonly sharable: boolean = true;
  readonly #logger: Logger;
  readonly #level: Level;
  readonly #style: Omit<Style, 'rulesFor'>;
  readonly #secrets = {
    read: new WeakMap<Context, Redactor>(),
    write: new WeakMap<Context, Redactor>(),
  };

  constructor(options?: LoggingHandlerOptions) {
    super();
    const {
      logger = console,
      level,
      maxBytes,
      hideSecrets,
    } = readOptions('LoggingHandler', OPTIONS, options);
    if (typeof logger[level] !== 'function')
      throw new TypeError(`LoggingHandler: the logger has no ${level} method`);
    this.#logger = logger;
    this.#level = level;
    this.#style = { maxBytes, hidesSecrets: hideSecrets, paint: (_role, text) => text };
  }

  override onActive(ctx: Context): void {
    this.#log(ctx, 'active');
  }

  override onRead(message: unknown, ctx: Context): void {
    this.#logMessage(ctx, 'read', message);
    ctx.emit(message);
  }

  override onWrite(message: unknown, ctx: Context): void {
    this.#logMessage(ctx, 'write', message);
    ctx.write(message);
  }

  override onError(error: Error, ctx: Context): void {
    this.#log(ctx, 'error', () => escapeText(`${error.name}: ${error.message}`));
    ctx.emitError(error);
  }

  override onEvent(event: ChannelEvent, ctx: Context): void {
    const plainFields = (): object =>
      Object.fromEntries(Object.entries(event).filter(([, value]) => Object(value) !== value));
    const describe = (): unknown =>
      ctx.rulesFor(event)?.roleOf?.(event) === 'push' ? event.kind : plainFields();
    this.#log(ctx, 'event', () => formatValue(describe(), { ...this.#style, rulesFor: () => undefined }));
    ctx.emitEvent(event);
  }

  override onEnd(ctx: Context): void {
    this.#log(ctx, 'end');
    ctx.emitEnd();
  }

  override onEndOutput(ctx: Context): void {
    this.#log(ctx, 'end-output');
    ctx.end();
  }

  override onClose(ctx: Context): void {
    this.#log(ctx, 'close');
    ctx.close();
  }

  override onWritabilityChanged(ctx: Context): void {
    this.#log(ctx, ctx.channel.isWritable ? 'writable' : 'unwritable');
  }

  override onInactive(ctx: Context): void {
    this.#log(ctx, 'inactive');
  }

  #logMessage(ctx: Context, direction: 'read' | 'write', given: unknown): void {
    // Secrets are tracked even while the level is off, since it can be turned on in the middle of a command.
    const message = this.#style.hidesSecrets
      ? this.#secretsOf(ctx, direction).hide(given, ctx.rulesFor(given))
      : given;
    this.#log(ctx, direction, () => {
      const style = { ...this.#style, rulesFor: (value: unknown) => ctx.rulesFor(value) };
      if (isBytes(message)) return [count(message.length, 'byte'), ...dumpLines(message, style)].join('\n  ');
      return framedLines(message, style)?.join('\n  ') ?? formatValue(message, style);
    });
  }

  #secretsOf(ctx: Context, direction: 'read' | 'write'): Redactor {
    const secrets = this.#secrets[direction].get(ctx) ?? new Redactor();
    this.#secrets[direction].set(ctx, secrets);
    return secrets;
  }

  #log(ctx: Context, event: string, describe?: () => string): void {
    const logger = this.#logger as Record<Level, (...parameters: unknown[]) => void> & Logger;
    if (logger.isLevelEnabled?.(this.#level) === false) return;
    const { id, localAddress, remoteAddress } = ctx.channel;
    const text = describe ? `${event} ${describe()}` : event;
    if (logger.isLevelEnabled) {
      logger[this.#level]({ channel: id, localAddress, remoteAddress, handler: ctx.name, event }, '%s', text);
    } else {
      const addresses =
        localAddress || remoteAddress ? ` ${localAddress ?? '?'} <-> ${remoteAddress ?? '?'}` : '';
      logger[this.#level]('%s', `${escapeText(`[channel ${id}${addresses}]`)} ${text}`);
    }
  }
}
