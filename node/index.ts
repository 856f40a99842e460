export { installLazyFetchGlobals } from '../handlers/http/fetch-globals.js';
export { attach, type SocketChannel, type TlsSecureEvent } from './attach.js';
export { HttpCompressor, type HttpCompressorOptions } from './compressor.js';
export { type ConnectOptions, connect } from './connect.js';
export { HttpDecompressor, type HttpDecompressorOptions } from './decompressor.js';
export type { SocketOptions } from './limits.js';
export { type ListenOptions, listen, type Server } from './listen.js';
export { type StartTlsOptions, startTls } from './start-tls.js';
export { toNodeTransform } from './transform.js';
