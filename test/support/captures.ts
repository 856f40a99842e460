import { framewright } from './programs.js';

export const get = (path = '/', method = 'GET') => `${method} ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
export const ok = (body, fields = '') =>
  `HTTP/1.1 200 OK\r\n${fields}Content-Length: ${body.length}\r\n\r\n${body}`;
export const decode = (call, input) => framewright(['decode', ...call.split(' ').filter(Boolean)], input);
export const linesOf = ({ stdout }) =>
  stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
