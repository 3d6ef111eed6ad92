import { type IncomingMessage, type RequestListener, type Server, createServer } from "node:http";
import type { AddressInfo } from "node:net";

/** An HTTP server on a free loopback port. */
export class Loopback {
  handler: RequestListener = (_, response) => response.end();
  port = 0;
  readonly server: Server = createServer((request, response) => this.handler(request, response));

  static async start(handler?: RequestListener): Promise<Loopback> {
    const loopback = new Loopback();
    if (handler) loopback.handler = handler;
    await new Promise<void>((resolve) => loopback.server.listen(0, "127.0.0.1", resolve));
    loopback.port = (loopback.server.address() as AddressInfo).port;
    return loopback;
  }

  /** To a browser, this is another site than Doorward's `localhost`. */
  get url(): string {
    return `http://127.0.0.1:${this.port}`;
  }

  async stop(): Promise<void> {
    await new Promise((resolve) => this.server.close(resolve).closeAllConnections());
  }
}

/** For a program that cannot be told to pick its own. */
export async function freePort(): Promise<number> {
  const loopback = await Loopback.start();
  await loopback.stop();
  return loopback.port;
}

export async function readForm(request: IncomingMessage): Promise<URLSearchParams> {
  let text = "";
  for await (const chunk of request) text += String(chunk);
  return new URLSearchParams(text);
}
