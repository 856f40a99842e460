import { expect, test } from 'vitest';
import { connectMqtt } from '../../examples/mqtt-client.js';
import { until } from '../support/network.js';
import { mosquitto } from './servers.js';

const broker = mosquitto();

test('70,000 publishes, which is more than there are ids, are each acknowledged and arrive in order', async () => {
  const received = [];
  const client = await connectMqtt(broker.port, (_, text) => received.push(text));
  await client.subscribe('counts/#');
  const texts = Array.from({ length: 70_000 }, (_, index) => `é${index}`);
  const acks = await Promise.all(texts.map((text) => client.publish('counts/a', text)));
  expect(await client.publish('counts/b', 'last', 0)).toBeUndefined();
  await until(() => received.length === texts.length + 1);
  expect(acks.every(({ id }) => id >= 1 && id <= 65_535)).toBe(true);
  expect(received.filter((text) => text !== 'last')).toEqual(texts);
  await client.close();
});
