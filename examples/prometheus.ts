// Serves a server's own metrics through prom-client.
//   npx tsx examples/prometheus.ts
//   curl http://127.0.0.1:9464/metrics
import {
  DispatchHandler,
  HttpObjectAggregator,
  HttpServerCodec,
  httpResponse,
  MetricsHandler,
  pipeline,
} from 'framewright';
import { type ListenOptions, listen, type Server } from 'framewright/node';
import { Counter, Gauge, Registry } from 'prom-client';
import { isMain } from './run.js';

async function render(metrics: MetricsHandler): Promise<string> {
  const { connectionsOpen, pendingBytes, heldBytes, errors, ...totals } = metrics.snapshot();
  const registry = new Registry();
  const define = (field: string, suffix: string): { name: string; help: string; registers: Registry[] } => {
    const words = field.replace(/Total$/, '').replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
    return { name: `framewright_${words}${suffix}`, help: field, registers: [registry] };
  };
  for (const [field, value] of Object.entries({ connectionsOpen, pendingBytes, heldBytes }))
    new Gauge(define(field, '')).set(value);
  for (const [field, value] of Object.entries(totals)) new Counter(define(field, '_total')).inc(value);
  const errorCounter = new Counter({ ...define('errors', '_total'), labelNames: ['kind'] });
  for (const [kind, value] of Object.entries(errors)) errorCounter.inc({ kind }, value);
  return registry.metrics();
}

export function startMetricsServer(options: ListenOptions): Promise<Server> {
  const metrics = new MetricsHandler();
  const headers = { 'Content-Type': Registry.PROMETHEUS_CONTENT_TYPE };
  return listen(options, () =>
    pipeline()
      .add(new HttpServerCodec())
      .add(new HttpObjectAggregator())
      .add(metrics)
      .add(
        new DispatchHandler(async ({ target }) =>
          target === '/metrics'
            ? httpResponse({ headers, body: await render(metrics) })
            : httpResponse({ status: 404 }),
        ),
      ),
  );
}

if (isMain(import.meta.url)) console.log('Listening on', (await startMetricsServer({ port: 9464 })).port);
