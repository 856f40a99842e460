import { deepStrictEqual, ok } from 'node:assert';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { HOSTS, manualTime, settle } from './memory-hosts.js';

const REQUESTED = ['close', 'leave', 'destroy', 'abort'];
const delay = fc.constantFrom(0, 1, 30, 400, 1500);
const step = fc.oneof(
  { weight: 4, arbitrary: fc.record({ send: fc.constantFrom(0.3, 1, 1.5, 4, 40) }) },
  { weight: 2, arbitrary: fc.record({ wait: delay }) },
  fc.record({ pause: fc.boolean() }),
  fc.record({ stall: fc.boolean() }),
);

const scenario = fc.record({
  host: fc.constantFrom('server', ...Object.keys(HOSTS)),
  stage: fc.constantFrom('none', 'decoder', 'function', 'removes itself'),
  consumer: fc.constantFrom(
    'function',
    'async',
    'dispatch',
    'loop',
    'late loop',
    'http',
    'replaces itself',
    'nobody',
  ),
  delays: fc.array(delay, { minLength: 1, maxLength: 3 }),
  throwsAt: fc.option(fc.nat(6), { freq: 2 }),
  // Long messages pass the water marks, and the bound on reading during a pause.
  width: fc.constantFrom(48, 48, 48, 6000),
  body: fc.constantFrom('node', 'web', 'failing', 'missing'),
  isHead: fc.boolean(),
  before: fc.array(step, { maxLength: 8 }),
  ending: fc.constantFrom('end', 'reset', 'shutdown', 'end', 'reset', 'shutdown', ...REQUESTED),
  deadline: fc.constantFrom(0, 100, 10_000),
  after: fc.array(step, { maxLength: 3 }),
  readsAgain: fc.boolean(),
});

const idOf = (line) => Number.parseInt(Buffer.from(line.subarray(0, 8)).toString(), 10);

/** One connection, with all that has happened on it. */
class Run {
  delivered = [];
  /** What was written while the channel took writes. */
  accepted = '';
  errors = [];
  thrown = [];
  sources = [];
  unsettled = new Set();
  #sent = 0;
  #turn = 0;

  constructor(fw, plan, time) {
    Object.assign(this, { fw, plan, time });
    const isTransform = plan.host.endsWith('Transform');
    this.consumer = isTransform && !plan.consumer.endsWith('loop') ? 'loop' : plan.consumer;
    this.isHttp = this.consumer === 'http';
  }

  track(name, promise) {
    const entry = { name };
    this.unsettled.add(entry);
    const done = () => this.unsettled.delete(entry);
    promise.then(done, done);
    return promise;
  }

  work() {
    const wait = this.plan.delays[this.#turn++ % this.plan.delays.length];
    return wait === 0 ? Promise.resolve() : this.time.sleep(wait);
  }

  take(id) {
    this.delivered.push(id);
    if (id !== this.plan.throwsAt) return;
    this.thrown.push(new Error(`thrown at ${id}`));
    throw this.thrown.at(-1);
  }

  reply(id) {
    const text = String(id).padEnd(this.plan.width * 4);
    if (this.channel.acceptsWrites ?? this.channel.isOpen) this.accepted += `${text}\n`;
    return text;
  }

  source() {
    const { body } = this.plan;
    const state = { isReleased: false };
    const release = () => Object.assign(state, { isReleased: true });
    const chunks = ['one', 'two'];
    const next = () =>
      this.work().then(
        () => chunks.shift() ?? (body === 'failing' ? Promise.reject(new Error('source')) : null),
      );
    this.sources.push(state);
    if (body === 'web') {
      const pull = async (controller) => {
        const chunk = await next();
        if (chunk) controller.enqueue(chunk);
        else controller.close(void release());
      };
      return new ReadableStream({ pull, cancel: release }, { highWaterMark: 0 });
    }
    const stream = new Readable({
      construct: (done) => done(body === 'missing' ? new Error('source') : undefined),
      read: () =>
        void next().then(
          (chunk) => stream.push(chunk),
          (error) => stream.destroy(error),
        ),
      destroy: (error, done) => done(error, release()),
    });
    return stream;
  }

  pipeline() {
    const { fw, plan } = this;
    const built = fw.pipeline().add({ onAdded: (ctx) => void Object.assign(this, { channel: ctx.channel }) });
    if (this.isHttp) {
      const respond = async ({ target }) => {
        this.take(Number.parseInt(target.slice(1), 10));
        await this.work();
        return fw.httpResponseStream({ body: this.source() });
      };
      const codec = new fw.HttpServerCodec({ idleTimeout: 0, headTimeout: 0 });
      return built.add(codec).add(new fw.HttpStreamHandler()).add(new fw.DispatchHandler(respond));
    }
    built.add(new fw.LineEncoder()).add(new fw.LineBasedFrameDecoder());
    const later = (line, ctx) => this.work().then(() => ctx.emit(line));
    if (plan.stage === 'function') built.add(later);
    if (plan.stage === 'removes itself') {
      const decode = (line, ctx) => later(line, ctx, ctx.pipeline.remove(ctx.name));
      built.add(Object.assign(new (class extends fw.MessageToMessageDecoder {})(), { decode }));
    }
    if (plan.stage === 'decoder')
      built.add(Object.assign(new (class extends fw.MessageToMessageDecoder {})(), { decode: later }));
    const answer = async (line) => {
      this.take(idOf(line));
      await this.work();
      return idOf(line);
    };
    const consumers = {
      function: () => (line, ctx) => ctx.write(this.reply(this.take(idOf(line)) ?? idOf(line))),
      async: () => async (line, ctx) => ctx.write(this.reply(await answer(line))),
      dispatch: () => new fw.DispatchHandler(async (line, ctx) => ctx.write(this.reply(await answer(line)))),
      'replaces itself': () =>
        new fw.DispatchHandler(async (line, ctx) => {
          const id = await answer(line);
          ctx.pipeline.replace(ctx.pipeline.names.at(-1), consumers['replaces itself']());
          ctx.write(this.reply(id));
        }),
    };
    return this.consumer in consumers ? built.add(consumers[this.consumer]()) : built;
  }

  async loop(messages) {
    this.messages = messages;
    if (!this.consumer.endsWith('loop')) return;
    if (this.consumer === 'late loop') await this.time.sleep(2500);
    try {
      for await (const line of messages) {
        this.delivered.push(idOf(line));
        await this.work();
        if (!this.plan.host.endsWith('Transform'))
          this.track('send', this.channel.send(this.reply(idOf(line))));
        if (this.mustLeave) break;
      }
    } catch (error) {
      this.errors.push(error);
    }
  }

  message(id) {
    const { width, isHead } = this.plan;
    if (!this.isHttp) return `${String(id).padEnd(width - 1)}\n`;
    return `${`${isHead ? 'HEAD' : 'GET'} /${id}`.padEnd(width - 22, '_')} HTTP/1.1\r\nHost: a\r\n\r\n`;
  }

  async step({ send, wait = 0, pause, stall }) {
    const { width } = this.plan;
    if (send && !this.hasPeerEnded) {
      const [from, to] = [this.#sent, this.#sent + Math.floor(send * width)];
      let text = '';
      for (let id = Math.floor(from / width); id * width < to; id++) text += this.message(id);
      this.peer.send(new Uint8Array(Buffer.from(text.substr(from % width, to - from))));
      this.#sent = to;
    }
    if (pause !== undefined) this.channel[pause ? 'pause' : 'resume']();
    if (stall !== undefined) this.peer.stall(stall);
    await this.time.advance(wait);
  }

  /** Ends the connection as planned, if its host has that ending, and otherwise by the peer. */
  end(ending) {
    const { peer, channel, plan } = this;
    this.ending = ending;
    this.takenAtEnding = peer.taken;
    if (ending === 'reset' && peer.reset)
      peer.reset(Object.assign(new Error('reset'), { code: 'ECONNRESET' }));
    else if (ending === 'shutdown' && peer.server)
      this.track('server', peer.server.close({ timeout: plan.deadline }));
    else if (ending === 'close') this.track('close', channel.close());
    else if (ending === 'destroy') channel.destroy();
    else if (ending === 'abort') this.controller.abort();
    else if (ending === 'leave') this.mustLeave = true;
    else {
      this.ending = 'end';
      this.endInput();
    }
    this.hasPeerEnded ||= this.ending === 'reset';
  }

  endInput() {
    if (!this.hasPeerEnded) this.peer.end();
    this.hasPeerEnded = true;
  }

  async play() {
    const { fw, plan, time } = this;
    this.controller = new AbortController();
    const options = { onError: (error) => this.errors.push(error), signal: this.controller.signal };
    const use = (messages) => this.track('loop', this.loop(messages));
    this.peer = await HOSTS[plan.host](fw, this.pipeline(), options, use);
    this.track('closed', this.channel.closed).then((failure) => Object.assign(this, { failure }));
    await settle();
    for (const each of plan.before) await this.step(each);
    this.end(plan.ending);
    for (const each of plan.after) await this.step(each);
    this.channel.resume();
    // A peer that never reads again is given up on only by a channel that is closing.
    if (!plan.readsAgain) await time.advance(100_000);
    this.peer.stall(false);
    await time.advance(1_000_000);
    this.endInput();
    await time.advance(1_000_000);
    if (this.consumer === 'nobody') await this.takeWhatWaits();
    this.peer.collect?.();
    if (this.peer.server) this.track('server', this.peer.server.close());
    await time.advance(0);
  }

  /** With no loop the channel has closed all the same, and what it read is still there. */
  async takeWhatWaits() {
    ok(!this.channel.isOpen, 'the channel waits for a loop');
    try {
      for await (const line of this.messages) this.delivered.push(idOf(line));
    } catch (error) {
      this.errors.push(error);
    }
  }

  checkInput() {
    const { plan, delivered, ending } = this;
    const inOrder = delivered.toSorted((a, b) => a - b);
    deepStrictEqual([...new Set(inOrder)], inOrder, 'a message was delivered twice');
    if (plan.stage !== 'function' || this.isHttp)
      deepStrictEqual(delivered, [...delivered.keys()], 'out of order');
    const told = [...this.errors, this.failure];
    for (const error of this.thrown) ok(told.includes(error), "a handler's error was not reported");
    const reports = new Set(this.errors.filter(({ code }) => code === 'channel.input-lost'));
    ok(reports.size <= 1, 'a loss was reported twice');
    // A handler that throws asks for the end as well, and its error is the report.
    const isThrown = told.some((error) => /^(thrown|source)/.test(error?.message));
    if (REQUESTED.includes(ending) || isThrown) return;
    const [{ messages = 0, bytes = 0 } = {}] = reports;
    const read = Math.floor((ending === 'shutdown' ? this.takenAtEnding : this.peer.taken) / plan.width);
    const missing = read - delivered.length;
    const reported = messages + Math.floor(bytes / plan.width);
    const isToldByHttp = this.isHttp && this.peer.received.includes('Connection: close');
    const sum = `${read} read, ${delivered.length} delivered, ${reported} reported`;
    // What a peer sends after a shutdown is reported too, and so is a request that is only in parts.
    if (ending === 'shutdown' || this.isHttp) ok(missing <= reported || isToldByHttp, sum);
    else ok(missing === reported, sum);
  }

  checkOutput() {
    const { peer, failure, ending } = this;
    if (peer.isTransform || failure || ending === 'destroy' || ending === 'abort') return;
    if (!this.isHttp)
      ok(peer.received === this.accepted, 'accepted writes were lost, and closed has no error');
    else if (ending === 'end' && !this.plan.isHead) {
      const ends = peer.received.match(/two\r\n0\r\n\r\n|500 Internal/g) ?? [];
      ok(ends.length === this.delivered.length, 'a reply was lost, and closed has no error');
    }
  }

  checkLeftovers() {
    deepStrictEqual([...this.unsettled], [], 'a promise never settled');
    ok(this.peer.isReleased?.() ?? true, 'the transport was not released');
    ok(
      this.sources.every(({ isReleased }) => isReleased),
      'a body was not released',
    );
    ok(this.time.alarms.size === 0, 'a timer was left');
    ok(
      this.channel.pipeline.describe().every(({ heldBytes }) => heldBytes === 0),
      'bytes are still held',
    );
  }
}

/**
 * Whatever carries a channel, whoever consumes it, and however and whenever it ends: messages read = delivered +
 * dropped on request + reported; accepted writes were sent or `closed` has an error; and nothing is left behind.
 * `fw` has the exports of the root and Node entries, of any build.
 */
export function channelModel(fw) {
  return fc.asyncProperty(scenario, async (plan) => {
    const uncaught = [];
    const record = (error) => uncaught.push(error.message);
    process.on('uncaughtException', record).on('unhandledRejection', record);
    const time = manualTime();
    try {
      const run = new Run(fw, plan, time);
      await run.play();
      deepStrictEqual(uncaught, [], 'something was not caught');
      run.checkInput();
      run.checkOutput();
      run.checkLeftovers();
    } finally {
      time.restore();
      process.off('uncaughtException', record).off('unhandledRejection', record);
    }
  });
}
