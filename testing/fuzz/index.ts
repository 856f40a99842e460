export { cutInto } from '../check-fixture.js';
export {
  cuts,
  damaged,
  httpRequests,
  httpResponses,
  redisCommands,
  redisMessages,
  sseEvents,
  stompFrames,
  webSocketMessages,
  wireFixtures,
} from './arbitraries.js';
export { lengthFieldLayouts } from './framing.js';
export { type CodecUnderTest, codecProperties } from './properties.js';
