import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';

// Just enough DER for X.509 (RFC 5280), so that the tests need no openssl and the repository holds no key.

function der(tag, ...parts) {
  const content = Buffer.concat(parts.map((part) => Buffer.from(part)));
  const { length } = content;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), content]);
}

const sequence = (...parts) => der(0x30, ...parts);
const oid = (hex) => der(0x06, Buffer.from(hex, 'hex'));
const ECDSA_WITH_SHA256 = sequence(oid('2a8648ce3d040302'));
const nameOf = (commonName) => sequence(der(0x31, sequence(oid('550403'), der(0x0c, commonName))));

function issue(commonName, extension, issuer) {
  const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const signer = issuer ?? { commonName, key: privateKey };
  const body = sequence(
    der(0xa0, der(0x02, [2])),
    der(0x02, [1], randomBytes(8)),
    ECDSA_WITH_SHA256,
    nameOf(signer.commonName),
    sequence(der(0x17, '200101000000Z'), der(0x18, '99991231235959Z')),
    nameOf(commonName),
    publicKey.export({ type: 'spki', format: 'der' }),
    der(0xa3, sequence(extension)),
  );
  const base64 = sequence(body, ECDSA_WITH_SHA256, der(0x03, [0], sign('sha256', body, signer.key))).toString(
    'base64',
  );
  const cert = `-----BEGIN CERTIFICATE-----\n${base64.match(/.{1,64}/g).join('\n')}\n-----END CERTIFICATE-----\n`;
  return { cert, key: privateKey.export({ type: 'pkcs8', format: 'pem' }) };
}

const authority = {
  commonName: 'Test CA',
  ...issue('Test CA', sequence(oid('551d13'), der(0x04, sequence(der(0x01, [0xff]))))),
};
const leaf = (name, ...addresses) =>
  issue(name, sequence(oid('551d11'), der(0x04, sequence(der(0x82, name), ...addresses))), authority);

export const ca = authority.cert;
export const localhost = leaf('localhost', der(0x87, [127, 0, 0, 1]));
export const other = leaf('other.test');
