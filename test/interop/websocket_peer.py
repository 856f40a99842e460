"""python3-websockets as a client or as an echo server: websocket_peer.py ROLE PORT [PEM]"""
import asyncio
import os
import ssl
import sys

import websockets

role, port, *pem = sys.argv[1:]


async def client():
    context = ssl.create_default_context(cafile=pem[0]) if pem else None
    url = f"{'wss' if pem else 'ws'}://127.0.0.1:{port}/"
    async with websockets.connect(url, ssl=context, max_size=None) as socket:
        for message in ["", "é" * 300, "é" * 300, os.urandom(2**20), bytes(2**22)]:
            await socket.send(message)
            assert await socket.recv() == message
        await socket.send(["in ", "three ", "fragments"])
        assert await socket.recv() == "in three fragments"
        await (await socket.ping(b"there?"))
    print(socket.close_code, socket.extensions[0].name)


async def echo(socket, _path=None):
    async for message in socket:
        await socket.send(message)
    print("closed", socket.close_code, flush=True)


async def server():
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER) if pem else None
    if context:
        context.load_cert_chain(pem[0])
    async with websockets.serve(echo, "127.0.0.1", int(port), ssl=context, max_size=None):
        print("listening", flush=True)
        await asyncio.Future()


asyncio.run(client() if role == "client" else server())
