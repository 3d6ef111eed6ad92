import { mkdirSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import { request } from "node:https";
import type { Duplex } from "node:stream";
import type { Page } from "@playwright/test";
import type { Variables } from "../support/binaries";
import { type Daemon, fillIn, makeCertificate, traefik } from "../support/daemons";
import type { Doorward } from "../support/doorward";
import { Loopback, freePort } from "../support/loopback";
import { isLong } from "../support/seeded";
import { enterPassword, expect, inspect, press, signIn, test } from "../support/test";

/** The two hosts of the default organization's `wiki`, and the one of Acme's. */
const [WIKI, DOCS, ACME] = ["wiki.localhost", "docs.localhost", "acme.localhost"];

/** Each starts a proxy with the configurations of several services. */
const PROXIES = {
  nginx: (daemon: Daemon, port: number, services: string[]) => {
    const servers = fillIn(services.join("\n"), { [`listen ${port}`]: `listen 127.0.0.1:${port}`, "/etc/ssl/app": daemon.folder });
    makeCertificate(daemon.folder, WIKI);
    // As another site on the same nginx may have them.
    return daemon.startNginx(`underscores_in_headers on; ignore_invalid_headers off; ${servers}`, port);
  },
  Caddy: (daemon: Daemon, port: number, services: string[]) => {
    const options = ["admin off", "local_certs", "skip_install_trust", "auto_https disable_redirects", "default_bind 127.0.0.1"];
    return daemon.start("/usr/bin/caddy", ["run", "--config", daemon.write("Caddyfile", `{\n${options.join("\n")}\n}\n${services.join("\n")}`)], port);
  },
  Traefik: (daemon: Daemon, port: number, services: string[]) => {
    mkdirSync(`${daemon.folder}/services`);
    services.forEach((text, index) => daemon.write(`services/${index}.yml`, text));
    const options = ["global.checkNewVersion=false", "global.sendAnonymousUsage=false", "log.level=WARN", "log.noColor=true"];
    options.push(`entryPoints.https.address=127.0.0.1:${port}`, `providers.file.directory=${daemon.folder}/services`);
    return daemon.start(traefik ?? "traefik", options.map((option) => `--${option}`), port);
  },
};

interface Seen {
  url: string;
  headers: Record<string, string | undefined>;
}

type Answer = [number | undefined, Seen | undefined];

/** Gives the status, and what the application saw if the request reached it. */
function ask(name: string, port: number, headers: Variables, method = "GET"): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const options = { host: "127.0.0.1", port, servername: name, rejectUnauthorized: false, method, headers: { host: `${name}:${port}`, ...headers } };
    const outgoing = request(options, (response) => {
      let text = "";
      response.on("data", (chunk) => (text += String(chunk)));
      response.on("end", () => resolve([response.statusCode, response.statusCode === 200 ? (JSON.parse(text) as Seen) : undefined]));
    });
    outgoing.on("upgrade", (response, socket) => {
      socket.destroy();
      resolve([response.statusCode, JSON.parse(String(response.headers.seen)) as Seen]);
    });
    outgoing.on("error", reject).end(method === "POST" ? "a=1" : undefined);
  });
}

function acceptUpgrade({ url, headers }: IncomingMessage, socket: Duplex): void {
  const seen = JSON.stringify({ url, headers: { "remote-user": headers["remote-user"] } });
  socket.on("error", () => {}).end(`HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSeen: ${seen}\r\n\r\n`);
}

/** What a service's page prints for a proxy, with the two addresses put in. */
async function printed(page: Page, proxy: string, org: string, doorward: Doorward, application: Loopback): Promise<string> {
  await page.goto(`/admin/service?service=${org}/wiki`);
  const text = await page.getByRole("region", { name: `Configuration for ${proxy}`, includeHidden: true }).textContent();
  return fillIn(text ?? "", { "127.0.0.1:8080": `127.0.0.1:${application.port}`, "127.0.0.1:3000": `127.0.0.1:${doorward.port}` });
}

test.use({ ignoreHTTPSErrors: true, settings: { DOORWARD_TRUSTED_PROXIES: "127.0.0.1" } });

for (const [proxy, start] of Object.entries(PROXIES)) {
  test(`${proxy} protects two applications with the configurations that their pages print`, async ({ page, context, doorward, daemon, application }) => {
    test.skip(proxy === "Traefik" && !traefik && !process.env.CI && !isLong, "Traefik is not installed");
    const [owner, port] = [await doorward.addOwnerAndSites(), await freePort()];
    const other = await Loopback.start(({ headers }, response) => response.end(JSON.stringify({ url: "of Acme", headers })));
    application.server.on("upgrade", acceptUpgrade);
    await doorward.addUser("zoe", "member", "lab");
    const zoe = await doorward.signIn("zoe");
    const { id } = await doorward.call("GET", "/api/v1/me", undefined, zoe);
    await doorward.call("PATCH", "/api/v1/account", { display_name: "Zoë 山田" }, zoe);
    await doorward.post("/api/v1/orgs", { slug: "acme", name: "Acme" }, owner);
    const change = (fields: object, org = "default") => doorward.call("PATCH", `/api/v1/orgs/${org}/services/wiki`, fields, owner);
    const proxy_hosts = [`${WIKI}:${port}`, `${DOCS}:${port}`];
    await doorward.addService(owner, { proxy_hosts });
    await doorward.addService(owner, { proxy_hosts: [`${ACME}:${port}`] }, "acme");

    await signIn(page, "owner", "/admin");
    const services = [await printed(page, proxy, "acme", doorward, other), await printed(page, proxy, "default", doorward, application)];
    await context.clearCookies();
    await change({ proxy_hosts: [] });
    await start(daemon, port, services);
    const status = async (headers: Variables, method?: string) => (await ask(WIKI, port, headers, method))[0];
    const seenWith = async (headers: Variables, method?: string) => (await ask(WIKI, port, headers, method))[1]?.headers;
    await expect.poll(() => status({}).catch(String), { message: "a host that no service has" }).toBe(403);
    await change({ proxy_hosts });
    for (const name of [WIKI, DOCS, ACME]) {
      await expect.poll(() => ask(name, port, { "remote-user": "owner" }).catch(String), { message: "a program is not redirected" }).toEqual([401, undefined]);
    }

    const path = "/a%2Fb/page?x=1&next=%2Fhome%3Fa%3D1%26b%3D2";
    await page.goto(`https://${WIKI}:${port}${path}`);
    await expect(page.getByText("Continue to Team wiki.")).toBeVisible();
    await enterPassword(page, "zoe");
    await page.waitForURL(`https://${WIKI}:${port}${path}`);
    const shown = async () => JSON.parse(await page.locator("body").innerText()) as Seen;
    const { url, headers } = await shown();
    expect(url).toBe(path);
    expect(headers).toMatchObject({ "remote-id": id, "remote-user": "zoe", "remote-email": "zoe@example.com", "remote-groups": "member,site:lab" });
    expect(Buffer.from(headers["remote-name"] ?? "", "latin1").toString()).toBe("Zoë 山田");
    expect(headers.cookie).not.toContain("doorward_session");

    const cookie = (await context.cookies(page.url())).map(({ name, value }) => `${name}=${value}`).join("; ");
    for (const authorization of ["Bearer the-applications-own", "Basic YTpi"]) {
      expect(await seenWith({ cookie, authorization }, "POST")).toMatchObject({ authorization, "remote-user": "zoe" });
    }
    const forwarded = { "x-forwarded-for": "127.0.0.1", "x-forwarded-host": `${WIKI}:${port}`, "x-forwarded-proto": "https" };
    expect(await seenWith({ cookie, "x-forwarded-host": "other.example", "x-forwarded-proto": "http" })).toMatchObject(forwarded);
    const upgrade = { connection: "Upgrade", upgrade: "websocket" };
    expect([await status(upgrade), await ask(WIKI, port, { cookie, ...upgrade })]).toEqual([401, [101, { url: "/", headers: { "remote-user": "zoe" } }]]);

    for (const name of [DOCS, ACME]) expect((await ask(name, port, { cookie }))[0], `its cookie at ${name}`).toBe(401);
    await page.goto(`https://${DOCS}:${port}/`);
    expect((await shown()).headers).toMatchObject({ host: `${DOCS}:${port}`, "remote-user": "zoe" });
    const key = await doorward.post("/api/v1/keys", { name: "script" }, zoe);
    const byKey = { authorization: `Bearer ${key.api_key}` };
    expect((await ask(ACME, port, byKey))[0]).toBe(403);
    await change({ open_to: "anyone" }, "acme");
    await expect.poll(async () => (await ask(ACME, port, byKey))[1]?.url).toBe("of Acme");
    await other.stop();

    const names = ["id", "user", "email", "name", "groups", "groups-omitted"];
    const forged = Object.fromEntries(names.flatMap((name) => ["remote-", "Remote_", "Remote.", "REMOTE~"].map((start) => [start + name, "forged"])));
    const seen = await seenWith({ ...byKey, ...forged });
    expect(seen).toMatchObject({ "remote-id": `key:${key.agent_id}`, "remote-user": `key:${key.agent_id}` });
    expect([seen?.["remote-email"] ?? "", JSON.stringify(seen).includes("forged")]).toEqual(["", false]);

    const preflight = { origin: "https://elsewhere.example", "access-control-request-method": "PUT" };
    expect(await status(preflight, "OPTIONS")).toBe(401);
    await change({ allow_preflight: true });
    expect([await status(preflight, "OPTIONS"), await status({ ...preflight, "x-original-method": "OPTIONS", "x-forwarded-method": "OPTIONS" })]).toEqual([200, 401]);
    expect(JSON.stringify(await seenWith({ ...preflight, ...forged }, "OPTIONS"))).not.toContain("forged");

    const sites = Array.from({ length: 500 }, (_, number) => `branch-office-in-the-north-${number}`);
    for (const site of sites) await doorward.post("/api/v1/sites", { id: site, name: site }, owner);
    await doorward.call("PUT", `/api/v1/orgs/default/members/${id}`, { sites }, owner);
    await expect.poll(async () => Number((await seenWith({ cookie }))?.["remote-groups-omitted"]), { message: "500 sites" }).toBeGreaterThan(0);

    await page.goto("/");
    await press(page, "Sign out");
    await page.waitForURL("/login");
    expect(await status({ cookie }), "a revoked session").toBe(401);
    // Traefik begins with a note on encoded characters, whatever its configuration.
    expect(daemon.log.split("\n").filter((line) => / (WRN|ERR) |\[warn\]/.test(line) && !line.includes("encoded characters"))).toEqual([]);
  });
}

test("a service's settings choose what its application knows people by", async ({ page, doorward }) => {
  const owner = await doorward.addOwnerAndSites();
  await doorward.addService(owner, { proxy_hosts: ["wiki.example.com", "docs.example.com"] });
  await signIn(page, "owner", "/admin/service/settings?service=default%2Fwiki");
  await page.getByLabel("The application knows people by").selectOption("id");
  await press(page, "Save proxy");
  await expect(page.getByRole("status")).toContainText("is saved");
  await inspect(page, "service-proxy-settings");
  expect(await doorward.call("GET", "/api/v1/orgs/default/services/wiki", undefined, owner)).toMatchObject({ remote_user: "id", introspect_any_agent: true });
});
