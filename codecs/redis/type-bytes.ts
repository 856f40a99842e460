// The byte that starts each type. This file imports nothing, so that the bundler puts them in place.
export const SIMPLE = 0x2b; // +
export const ERROR = 0x2d; // -
export const INTEGER = 0x3a; // :
export const BULK = 0x24; // $
export const ARRAY = 0x2a; // *
export const BOOLEAN = 0x23; // #
export const DOUBLE = 0x2c; // ,
export const BIGNUM = 0x28; // (
export const BULK_ERROR = 0x21; // !
export const VERBATIM = 0x3d; // =
export const MAP = 0x25; // %
export const ATTRIBUTES = 0x7c; // |
export const SET = 0x7e; // ~
export const PUSH = 0x3e; // >
export const STRING_PART = 0x3b; // ;
export const STREAM_END = 0x2e; // .

export const TYPE_BYTES = '+-:$*_#,(!=%|~>';
