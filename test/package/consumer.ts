// A library that builds on framewright. `npm run test:package` compiles it against the packed package, with
// declarations, the DOM library and exact optional properties.
import * as fw from 'framewright';
import * as fuzz from 'framewright/fuzz';
import * as node from 'framewright/node';
import * as testing from 'framewright/testing';

/** Spreads a union or an object, so that what it is made of has to be named. */
declare function members<Union>(value: Union): Union extends unknown ? [Union, Union[keyof Union]] : never;
declare function results<Module>(module: Module): {
  [Name in keyof Module]: Module[Name] extends new (
    ...given: never[]
  ) => infer Made
    ? Made
    : Module[Name] extends (...given: never[]) => infer Result
      ? Result
      : never;
}[keyof Module];

export const everything = [results(fw), results(node), results(testing), results(fuzz)] as const;

export const parts = fw.pipeline().add(new fw.RedisEncoder()).add(new fw.RedisDecoder());
export const strings = parts.add(new fw.RedisBulkStringAggregator());
export const messages = strings.add(new fw.RedisArrayAggregator());
export const values = fw.pipeline().add(new fw.RedisEncoder()).add(new fw.RedisValueDecoder());
export const http = fw.pipeline().add(new fw.HttpServerCodec()).add(new fw.HttpObjectAggregator());
export const streams = fw.pipeline().add(new fw.HttpClientCodec()).add(new fw.HttpStreamHandler());
export const stomp = fw.pipeline().add(new fw.StompCodec()).add(new fw.StompSubframeAggregator());
export const replies = [
  members(fw.decodeAll(parts)[0]),
  members(fw.decodeAll(messages)[0]),
  members(fw.decodeAll(values)[0]),
] as const;
export const decoded = testing.decodeRecords('resp', []);
export const records = members(decoded.records[0]);

const channel = await node.connect({ port: 1, host: undefined, tls: undefined }, stomp);
export const { clock, pipeline } = channel;
export const described = pipeline.describe();

const [request] = fw.decodeAll(http);
const [frame] = fw.decodeAll(stomp);
export const web = [
  new Response(request.body),
  new Blob([frame.body, fw.httpContent('').data, fw.redisBulk('').value, fw.encodeAll(stomp, frame)]),
];

// Any array can still be written.
declare const anyBytes: Uint8Array;
channel.write({ ...frame, body: anyBytes });
http.add(new fw.DispatchHandler(() => ({ ...fw.httpResponse(), body: anyBytes })));

// @ts-expect-error it is a type alone
export const noHeaders = [fw.HttpHeaders];
// @ts-expect-error so is this
export const noStompHeaders = [fw.StompHeaders];
// @ts-expect-error and this
export const noPipeline = [fw.Pipeline];

/** The names of the optional fields that refuse undefined. */
type Refusing<Given> = Given extends
  | Uint8Array
  | readonly unknown[]
  | fw.PipelineOf
  | { readonly kind: string }
  | ((...given: never[]) => unknown)
  | fw.Channel
  | NodeJS.EventEmitter
  | URL
  ? never
  : Given extends object
    ? {
        [Name in keyof Given]-?: object extends Pick<Given, Name>
          ? Record<Name, undefined> extends Pick<Given, Name>
            ? never
            : Name
          : never;
      }[keyof Given]
    : never;
type ParametersOf<Value> = Value extends abstract new (
  ...given: infer Given
) => unknown
  ? Given[number]
  : Value extends (...given: infer Given) => unknown
    ? Given[number]
    : never;
type NoHandler<Given> = Given extends unknown ? ('onRead' extends keyof Given ? never : Given) : never;
type RefusedIn<Module> = {
  [Name in Exclude<keyof Module, TakesHandlers>]: Refusing<NoHandler<ParametersOf<Module[Name]>>>;
}[Exclude<keyof Module, TakesHandlers>];
type TakesHandlers = 'EmbeddedChannel' | 'decodeAll' | 'encodeAll' | 'fromRecord';
declare const refused:
  | RefusedIn<typeof fw>
  | RefusedIn<typeof node>
  | RefusedIn<typeof testing>
  | RefusedIn<typeof fuzz>;
export const none: never = refused;
// @ts-expect-error the check can fail
export const some: never = 0 as unknown as Refusing<{ strict?: number }>;
