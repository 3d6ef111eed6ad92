// Stand-ins for the providers on the internet, which answer as each one's documentation says.

import { createHash, randomUUID } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { SignJWT, exportJWK, generateKeyPair } from "jose";
import { type Loopback, readForm } from "./loopback";

export const CREDENTIALS = { client_id: "doorward", client_secret: "a secret of the provider" };

type Json = Record<string, unknown>;
type Route = (url: URL, request: IncomingMessage) => Promise<[number, unknown]> | [number, unknown];

abstract class StandIn {
  /** The `error` with which the next visitor is sent back. */
  denial?: string;
  /** It has forgotten every code. */
  isForgetful = false;
  protected abstract readonly routes: Record<string, Route>;
  private readonly requests = new Map<string, URLSearchParams>();

  constructor(protected readonly server: Loopback) {
    server.handler = (request, response) => void this.answer(request, response);
  }

  /** The parameters that the code was asked with, if the client may have it. */
  protected async redeem(request: IncomingMessage): Promise<URLSearchParams | undefined> {
    const form = await readForm(request);
    const asked = this.requests.get(form.get("code") ?? "");
    this.requests.delete(form.get("code") ?? "");
    const challenge = createHash("sha256").update(form.get("code_verifier") ?? "").digest("base64url");
    const isClient = form.get("client_id") === CREDENTIALS.client_id && form.get("client_secret") === CREDENTIALS.client_secret;
    const isSameFlow = asked?.get("code_challenge") === challenge && asked.get("redirect_uri") === form.get("redirect_uri");
    return isClient && isSameFlow && !this.isForgetful ? asked : undefined;
  }

  protected callbackParameters(): Record<string, string> {
    return {};
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const url = new URL(request.url ?? "", this.server.url);
    if (url.pathname.endsWith("/authorize")) {
      const code = randomUUID();
      this.requests.set(code, url.searchParams);
      const outcome: Record<string, string> = this.denial ? { error: this.denial } : { code };
      const answer = new URLSearchParams({ ...outcome, state: url.searchParams.get("state") ?? "", ...this.callbackParameters() });
      response.writeHead(302, { location: `${url.searchParams.get("redirect_uri")}?${answer.toString()}` }).end();
      return;
    }
    const [status, body] = (await this.routes[url.pathname]?.(url, request)) ?? [404, {}];
    response.writeHead(status).end(typeof body === "string" ? body : JSON.stringify(body));
  }
}

export class GitHub extends StandIn {
  emails: Json[] = [];
  /** Its answer in place of the emails. */
  emailsError?: [number, { message: string }];
  sendsIssuer = true;

  get config(): Json {
    return { ...CREDENTIALS, issuer: this.server.url };
  }

  protected override callbackParameters(): Record<string, string> {
    return this.sendsIssuer ? { iss: `${this.server.url}/login/oauth` } : {};
  }

  protected readonly routes: Record<string, Route> = {
    // Errors too have status 200, and the answer is a form unless JSON is asked for.
    "/login/oauth/access_token": async (_, request) => {
      const answer: Record<string, string> = (await this.redeem(request)) ? { access_token: "gho_1", token_type: "bearer" } : { error: "bad_verification_code" };
      return [200, request.headers.accept === "application/json" ? answer : new URLSearchParams(answer).toString()];
    },
    "/api/v3/user": (_, request) => this.api(request, { id: 583231, login: "ana-at-github", name: "Ana", email: null }),
    "/api/v3/user/emails": ({ searchParams }, request) => {
      const [size, page] = [Math.min(Number(searchParams.get("per_page") ?? 30), 100), Number(searchParams.get("page") ?? 1)];
      return this.emailsError ?? this.api(request, this.emails.slice((page - 1) * size, page * size));
    },
  };

  private api({ headers }: IncomingMessage, answer: unknown): [number, unknown] {
    if (!headers["user-agent"]) return [403, "A User-Agent header is required"];
    return headers.authorization === "Bearer gho_1" ? [200, answer] : [401, { message: "Bad credentials" }];
  }
}

/** Google, or with a path and an issuer template, Microsoft. */
export class IdTokenIssuer extends StandIn {
  claims: Json = {};
  protected readonly routes: Record<string, Route>;

  constructor(server: Loopback, private readonly path = "", issuerPath = "") {
    super(server);
    const keys = generateKeyPair("RS256");
    const endpoints = { authorization_endpoint: `${server.url}/authorize`, token_endpoint: `${server.url}/token`, jwks_uri: `${server.url}/keys` };
    this.routes = {
      [`${path}/.well-known/openid-configuration`]: () => [200, { issuer: server.url + issuerPath, ...endpoints }],
      "/keys": async () => [200, { keys: [{ ...(await exportJWK((await keys).publicKey)), kid: "1", use: "sig" }] }],
      "/token": async (_, request) => {
        const asked = await this.redeem(request);
        if (!asked) return [400, { error: "invalid_grant" }];
        const token = new SignJWT({ iss: server.url, aud: CREDENTIALS.client_id, nonce: asked.get("nonce"), ...this.claims });
        const id_token = await token.setProtectedHeader({ alg: "RS256", kid: "1" }).setIssuedAt().setExpirationTime("1h").sign((await keys).privateKey);
        return [200, { access_token: "opaque", token_type: "Bearer", id_token }];
      },
    };
  }

  get config(): Json {
    return { ...CREDENTIALS, issuer: this.server.url + this.path };
  }
}
