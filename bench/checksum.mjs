/** Every contender feeds what it decoded into one of these, and the sums must agree. */
export class Checksum {
  value = 0;

  number(value) {
    this.value = (Math.imul(this.value, 31) + value) | 0;
  }

  /** Reading a character also makes a string that was joined from pieces pay for the joining. */
  text(text) {
    this.number(text.length + text.charCodeAt(text.length >> 1));
  }

  bytes(bytes) {
    this.number(bytes.length === 0 ? 0 : bytes.length + bytes[bytes.length >> 1]);
  }

  request(method, target, host, body) {
    this.text(method);
    this.text(target);
    this.text(host);
    this.bytes(body);
  }

  event(type, data) {
    this.text(type);
    this.text(data);
  }

  reply(value) {
    if (typeof value === 'string') this.text(value);
    else if (typeof value === 'number') this.number(value);
    else for (const item of value) this.reply(item);
  }
}
