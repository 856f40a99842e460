// Every way to run a pipeline, on memory and a clock that stands still. They use the public API alone.
import net from 'node:net';
import { Duplex } from 'node:stream';

const realImmediate = setImmediate;
/** Two rounds of the event loop, since a channel may yield for one. */
export const settle = () => new Promise((resolve) => realImmediate(() => realImmediate(resolve)));

/** Replaces the global timers until `restore` is called. */
export function manualTime() {
  const real = { setTimeout, clearTimeout };
  const alarms = new Set();
  let now = 0;
  Object.assign(globalThis, {
    setTimeout(task, delay) {
      const alarm = { at: now + delay, task };
      alarms.add(alarm);
      return alarm;
    },
    clearTimeout: (alarm) => alarms.delete(alarm),
  });
  performance.now = () => now;
  return {
    alarms,
    sleep: (delay) => new Promise((resolve) => setTimeout(resolve, delay)),
    async advance(milliseconds) {
      const until = now + milliseconds;
      for (;;) {
        await settle();
        const [due] = [...alarms].filter(({ at }) => at <= until).sort((a, b) => a.at - b.at);
        if (!due) break;
        alarms.delete(due);
        now = due.at;
        due.task();
      }
      now = until;
    },
    restore() {
      Object.assign(globalThis, real);
      delete performance.now;
    },
  };
}

/** The far side of a connection: what it has been sent, and whether it is taking more. */
class Peer {
  received = '';
  /** The bytes of its own that the channel's side has taken. */
  taken = 0;
  #isStalled = false;
  #blocked = [];

  accept(chunk, done) {
    if (this.#isStalled) this.#blocked.push(() => this.accept(chunk, done));
    else {
      this.received += Buffer.from(chunk).toString('latin1');
      done();
    }
  }

  count(bytes) {
    this.taken += bytes.length;
  }

  stall(isStalled) {
    this.#isStalled = isStalled;
    if (!isStalled) for (const retry of this.#blocked.splice(0)) retry();
  }
}

function duplexPeer() {
  const peer = new Peer();
  const stream = new Duplex({
    read() {},
    write: (chunk, _, done) => peer.accept(chunk, () => stream.destroyed || done()),
  });
  return Object.assign(peer, {
    stream,
    send(bytes) {
      if (!stream.destroyed) peer.taken += bytes.length;
      stream.push(bytes);
    },
    end: () => stream.push(null),
    reset: (error) => stream.destroy(error),
    isReleased: () => stream.destroyed,
  });
}

/** A readable that counts only what has been pulled, since one that fails forgets the rest. */
function webSource(peer) {
  const waiting = [];
  let [wake, fail, isOver] = [() => {}, undefined, false];
  const source = {
    start(controller) {
      fail = (error) => controller.error(error);
    },
    async pull(controller) {
      while (waiting.length === 0) {
        await new Promise((resolve) => {
          wake = resolve;
        });
      }
      const bytes = waiting.shift();
      if (isOver) return;
      peer.taken += bytes?.length ?? 0;
      isOver = !bytes;
      if (bytes) controller.enqueue(bytes);
      else controller.close();
    },
    cancel() {
      isOver = true;
    },
  };
  Object.assign(peer, {
    send: (bytes) => wake(waiting.push(bytes)),
    end: () => wake(waiting.push(undefined)),
    reset(error) {
      isOver = true;
      fail(error);
    },
    isReleased: () => isOver,
  });
  return new ReadableStream(source, { highWaterMark: 0 });
}

/** `listen`, on a server that binds nothing and is handed its connection. */
async function listenInMemory(listen, options, makePipeline) {
  const real = net.Server.prototype.listen;
  let inner = {};
  net.Server.prototype.listen = function () {
    inner = Object.assign(this, { address: () => ({}), close: (done) => done() });
    process.nextTick(() => this.emit('listening'));
  };
  const starting = listen({ port: 0, ...options }, makePipeline);
  net.Server.prototype.listen = real;
  const server = await starting;
  return { server, accept: (stream) => inner.emit('connection', stream) };
}

/** Each starts a pipeline, calls `use` with what can be iterated, and returns the peer. */
export const HOSTS = {
  async server({ listen }, built, options, use) {
    const peer = duplexPeer();
    const { server, accept } = await listenInMemory(listen, { ...options, onConnection: use }, () => built);
    accept(peer.stream);
    return Object.assign(peer, { server });
  },
  duplex({ attach }, built, options, use) {
    const peer = duplexPeer();
    use(attach(peer.stream, built, options));
    return peer;
  },
  web({ attachStreams }, built, options, use) {
    const peer = new Peer();
    const writable = new WritableStream({
      write: (chunk) => new Promise((done) => peer.accept(chunk, done)),
    });
    use(attachStreams({ readable: webSource(peer), writable }, built, options));
    return peer;
  },
  webTransform({ toTransformStream }, built, { onError }, use) {
    const peer = new Peer();
    const { readable, writable } = toTransformStream(built, { onError });
    const writer = writable.getWriter();
    let last = Promise.resolve();
    const inOrder = (action) => {
      last = last.then(action).catch(() => {});
    };
    use(readable);
    return Object.assign(peer, {
      send: (bytes) => inOrder(() => writer.write(bytes).then(() => peer.count(bytes))),
      end: () => inOrder(() => writer.close()),
      reset: (error) => inOrder(() => writer.abort(error)),
      isTransform: true,
    });
  },
  nodeTransform({ toNodeTransform }, built, { onError }, use) {
    const peer = new Peer();
    const transform = toNodeTransform(built, { onError }).on('error', () => {});
    use(transform);
    return Object.assign(peer, {
      send: (bytes) => transform.write(bytes, (error) => error || peer.count(bytes)),
      end: () => transform.end(),
      isTransform: true,
    });
  },
  embedded({ EmbeddedChannel }, built, { onError }, use) {
    const peer = new Peer();
    const channel = new EmbeddedChannel(built);
    const guarded = (action) => {
      try {
        action();
        return true;
      } catch (error) {
        onError(error);
        return false;
      }
    };
    use(channel);
    return Object.assign(peer, {
      send(bytes) {
        peer.taken += bytes.length;
        guarded(() => channel.writeInbound(bytes));
      },
      end: () => guarded(() => channel.finish()),
      stall: (isStalled) => guarded(() => channel.setWritable(!isStalled)),
      collect() {
        while (!guarded(() => channel.checkException()));
        peer.received = Buffer.concat(channel.outboundMessages).toString('latin1');
      },
    });
  },
};
