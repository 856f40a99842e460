export type { RedisRecord } from '../protocols/redis-records.js';
export type { PipelineFactory, ProtocolName } from '../protocols/table.js';
export { checkFixture, type FixtureOptions } from './check-fixture.js';
export { decodeRecords } from './decode-records.js';
export { loadFixtures, testFixtures, updateFixtures } from './fixture-files.js';
export { type Fixture, formatFixture, parseFixtures } from './fixture-format.js';
export type { Json } from './json.js';
export { type CapturedConnection, type CapturedStream, readCapture } from './read-capture.js';
export { fromRecord, type MessageRecord, toRecord } from './records.js';
