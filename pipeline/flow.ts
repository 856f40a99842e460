/**
 * What a handler does to the types of a pipeline. Inbound, it turns `Reads` into `Emits`; outbound,
 * it turns `Takes` into `Writes`. Other messages pass it by, except that `Refuses` must not reach it.
 * A handler with several jobs declares a union of flows. Nothing of this exists at run time.
 */
export interface Flow<Reads = never, Emits = never, Takes = never, Writes = never, Refuses = never> {
  readonly reads: Reads;
  readonly emits: Emits;
  readonly takes: Takes;
  readonly writes: Writes;
  readonly refuses: Refuses;
}

export type AnyFlow = Flow<unknown, unknown, unknown, unknown, unknown>;

/** Compile error: the handler reads `Needs`, but `Gets` is what reaches its place in the pipeline. */
export interface WrongOrder<Needs, Gets> {
  readonly 'this handler is in the wrong place': { needs: Needs; gets: Gets };
}

/** Compile error: the handler writes `Writes`, but the handlers before it encode only `Encodable`. */
export interface NoEncoder<Writes, Encodable> {
  readonly 'nothing before this handler encodes what it writes': { writes: Writes; encodable: Encodable };
}

/** The protocols, by the start of their kinds, that have messages among these. */
type ProtocolsOf<Messages, Suffix extends string = string> = Messages extends {
  readonly kind: `${infer Name}.${Suffix}`;
}
  ? Name
  : never;

/** A handler that is given the parts of the protocol whose whole messages it reads lacks an aggregator. */
type Misplaced<Needs, Gets> =
  IsNever<Extract<ProtocolsOf<Gets, 'content'>, ProtocolsOf<Needs>>> extends true
    ? WrongOrder<Needs, Gets>
    : NeedsAggregator<Gets>;

/** Compile error: `Parts` reach a handler that takes whole messages. */
export interface NeedsAggregator<Parts> {
  readonly 'add an aggregator before this handler': { gets: Parts };
}

type IsNever<Type> = [Type] extends [never] ? true : false;

/** A handler that states no flow, such as a plain object, lets everything by. */
type FlowOf<H> = 'flow' extends keyof H
  ? AnyFlow extends H['flow']
    ? Flow
    : Extract<H['flow'], AnyFlow>
  : Flow;

type Overlap<R, Reads> = Extract<R, Reads> | Extract<Reads, R>;

/** Those of a handler's flows that something in `R` sets going. */
type Fed<R, F extends AnyFlow> = F extends unknown
  ? IsNever<Overlap<R, F['reads']>> extends true
    ? never
    : F
  : never;

type Loose<Value> = Value extends Uint8Array ? Uint8Array : Value;

/** A message as it can be written: its bytes may lie in any kind of buffer. */
export type Writable<W> =
  W | (W extends { readonly kind: string } ? { [Field in keyof W]: Loose<W[Field]> } : never);

/** A literal that a `DispatchHandler` returns is `const`, to keep its `kind`, which makes its arrays read-only too. */
type AsConst<W> = { [Field in keyof W]: W[Field] extends (infer Item)[] ? readonly Item[] : Loose<W[Field]> };

type Unwritable<W, Writes> = unknown extends Writes ? never : Exclude<Writes, W | AsConst<W>>;

type Refused<R, F extends AnyFlow> = Extract<R, F['refuses']>;

type CheckWrites<W, F extends AnyFlow> =
  IsNever<Unwritable<W, F['writes']>> extends true ? unknown : NoEncoder<Unwritable<W, F['writes']>, W>;

type CheckFlow<R, W, F extends AnyFlow> =
  IsNever<Refused<R, F>> extends false
    ? NeedsAggregator<Refused<R, F>>
    : [IsNever<F['reads']>, IsNever<Fed<R, F>>] extends [false, true]
      ? Misplaced<F['reads'], R>
      : CheckWrites<W, F>;

/** For a function, or a handler made from one: all that arrives is given to it. */
type CheckTakesAll<R, Message, Otherwise> = [R] extends [Message] ? Otherwise : Misplaced<Message, R>;

/** `unknown` if handler `H` fits where `R` arrives and `W` can be written, and otherwise the mistake. */
export type Fit<R, W, H> = H extends (message: infer Message, ...rest: never[]) => unknown
  ? CheckTakesAll<R, Message, never>
  : H extends { readonly dispatches: (request: infer Request) => unknown }
    ? CheckTakesAll<R, Request, CheckFlow<R, W, FlowOf<H>>>
    : CheckFlow<R, W, FlowOf<H>>;

type Emitted<R, F extends AnyFlow> = F extends unknown
  ? IsNever<F['reads']> extends true
    ? F['emits']
    : Fed<R, F>['emits']
  : never;

export type NextReads<R, H> = H extends (...parameters: never[]) => unknown
  ? never
  : Exclude<R, FlowOf<H>['reads']> | Emitted<R, FlowOf<H>>;

// The `infer` makes compile errors show the union itself, not this type's name.
export type NextWrites<W, H> = [W | FlowOf<H>['takes']] extends [infer Joined] ? Joined : never;

type Mistake = WrongOrder<unknown, unknown> | NoEncoder<unknown, unknown> | NeedsAggregator<unknown>;

/** The mistake alone if there is one, so that a compile error says it at once. */
export type Unless<Outcome, Accepted> =
  IsNever<Extract<Outcome, Mistake>> extends true ? Accepted : Extract<Outcome, Mistake>;
