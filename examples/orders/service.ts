// A service and a client for the protocol of codec.ts.
//   npx tsx examples/orders/service.ts
import { CallHandler, DispatchHandler } from 'framewright';
import { connect, listen, type Server } from 'framewright/node';
import { isMain } from '../run.js';
import { type OrderMessage, orderPipeline } from './codec.js';

export function startOrderService(port: number, stock: Map<string, number>): Promise<Server> {
  function place({ type, id, body }: OrderMessage): OrderMessage {
    const { sku, quantity } = Object(body);
    const left = (stock.get(sku) ?? 0) - quantity;
    if (type !== 'place' || !Number.isInteger(quantity) || quantity < 1)
      return { type: 'rejected', id, body: 'not an order' };
    if (left < 0) return { type: 'rejected', id, body: 'out of stock' };
    stock.set(sku, left);
    return { type: 'accepted', id, body: { left } };
  }
  return listen({ port }, () => orderPipeline().add(new DispatchHandler(place)));
}

export async function placeOrders(port: number, orders: unknown[]): Promise<OrderMessage[]> {
  const calls = new CallHandler<OrderMessage, OrderMessage>();
  const channel = await connect({ port }, orderPipeline().add(calls));
  try {
    return await Promise.all(orders.map((body, id) => calls.call({ type: 'place', id, body })));
  } finally {
    await channel.close();
  }
}

if (isMain(import.meta.url)) {
  const server = await startOrderService(0, new Map([['tea', 3]]));
  console.log(
    await placeOrders(server.port, [
      { sku: 'tea', quantity: 2 },
      { sku: 'tea', quantity: 2 },
    ]),
  );
  await server.close();
}
