import { readFileSync } from "node:fs";
import { get } from "node:https";
import { createServer } from "node:net";
import path from "node:path";
import type { TLSSocket } from "node:tls";
import { makeCertificate } from "../support/daemons";
import { Doorward } from "../support/doorward";
import { freePort } from "../support/loopback";
import { arriveAt, expect, signIn, test } from "../support/test";

/** Trusts `ca` alone. Gives the body, and the serial number of the certificate. */
function fetchSecurely(port: number | string, route: string, ca: string | Buffer): Promise<[string, string]> {
  return new Promise((resolve, reject) => {
    get({ host: "127.0.0.1", servername: "localhost", port, path: route, ca, agent: false }, (response) => {
      const { serialNumber } = (response.socket as TLSSocket).getPeerCertificate();
      let text = "";
      response.on("data", (chunk) => (text += String(chunk))).on("end", () => resolve([text, serialNumber]));
    }).on("error", reject);
  });
}

test("certificate files are served, and renewed ones are taken up without a restart", async ({ browser, daemon }) => {
  const [certificate, key] = ["cert.pem", "key.pem"].map((name) => path.join(daemon.folder, name));
  const doorward = new Doorward({ DOORWARD_TLS_CERT: certificate, DOORWARD_TLS_KEY: key });
  try {
    await expect(doorward.start()).rejects.toThrow("DOORWARD_TLS_CERT: cannot use");
    makeCertificate(daemon.folder, "localhost");
    await doorward.addUser("ana", "member");
    await doorward.start();
    const { port } = new URL(doorward.url);
    const page = await browser.newPage({ baseURL: `https://localhost:${port}`, ignoreHTTPSErrors: true });
    await signIn(page, "ana", "/");
    await arriveAt(page, "Your machines");
    expect((await page.context().cookies()).map(({ secure }) => secure)).toEqual([true, true]);
    await page.close();

    const first = readFileSync(certificate);
    daemon.write("key.pem", "half of a renewal");
    const [, serialNumber] = await fetchSecurely(port, "/healthz", first);
    makeCertificate(daemon.folder, "localhost");
    expect((await fetchSecurely(port, "/healthz", readFileSync(certificate)))[1]).not.toBe(serialNumber);
  } finally {
    await doorward.remove();
  }
});

test("plain http is redirected, on its own port and on the TLS port", async ({ daemon }) => {
  makeCertificate(daemon.folder, "localhost");
  const [certificate, key] = ["cert.pem", "key.pem"].map((name) => path.join(daemon.folder, name));
  const port = await freePort();
  const settings = { DOORWARD_TLS_CERT: certificate, DOORWARD_TLS_KEY: key, DOORWARD_PUBLIC_URL: "https://id.example.com" };
  const doorward = new Doorward({ ...settings, DOORWARD_REDIRECT_LISTEN: String(port) });
  const taken = createServer().on("error", () => {});
  try {
    await doorward.start();
    for (const asked of [port, doorward.port]) {
      for (const route of ["/login?returnUrl=%2Fadd", "//elsewhere.example", "/proxy/forward-auth"]) {
        const answer = await fetch(`http://127.0.0.1:${asked}${route}`, { redirect: "manual" });
        expect([answer.status, answer.headers.get("location")]).toEqual([308, `https://id.example.com${route}`]);
      }
    }
    await doorward.server.stop();

    // A port that was asked for must be had. Port 80 need not, and whatever keeps this test from it keeps the server.
    doorward.env.DOORWARD_REDIRECT_LISTEN = String(doorward.port);
    await expect(doorward.start()).rejects.toThrow("set DOORWARD_REDIRECT_LISTEN to another address");
    await new Promise((settled) => taken.on("error", settled).listen(80, "127.0.0.1", () => settled(undefined)));
    doorward.env.DOORWARD_REDIRECT_LISTEN = "";
    await doorward.start();
    await doorward.logs(/(http is not redirected to https: cannot listen on 127.0.0.1:80)/);
    expect((await fetchSecurely(doorward.port, "/healthz", readFileSync(certificate)))[0]).toContain("ok");
  } finally {
    taken.close();
    await doorward.remove();
  }
});

test("a certificate comes from pebble by ACME, and is kept for the next start", async ({ daemon }) => {
  const [port, directoryPort, managementPort] = [await freePort(), await freePort(), await freePort()];
  makeCertificate(daemon.folder, "localhost");
  const [certificate, privateKey] = ["cert.pem", "key.pem"].map((name) => path.join(daemon.folder, name));
  const addresses = { listenAddress: `127.0.0.1:${directoryPort}`, managementListenAddress: `127.0.0.1:${managementPort}` };
  const config = daemon.write("pebble.json", JSON.stringify({ pebble: { ...addresses, certificate, privateKey, tlsPort: port, httpPort: port } }));
  await daemon.start("/usr/bin/pebble", ["-config", config], directoryPort, { PEBBLE_VA_NOSLEEP: "1", PEBBLE_WFE_NONCEREJECT: "0" });

  const doorward = new Doorward({
    DOORWARD_LISTEN: `127.0.0.1:${port}`,
    DOORWARD_PUBLIC_URL: `https://localhost:${port}`,
    DOORWARD_ACME_EMAIL: "ops@example.com",
    DOORWARD_ACME_DIRECTORY: `https://localhost:${directoryPort}/dir`,
    SSL_CERT_FILE: certificate,
  });
  try {
    await doorward.start();
    expect(await doorward.server.prints(/(certificate is stored|no certificate yet.*)/)).toBe("certificate is stored");
    const [root] = await fetchSecurely(managementPort, "/roots/0", readFileSync(certificate));
    const first = await fetchSecurely(port, "/healthz", root);
    expect(first[0]).toContain("ok");

    await doorward.restart();
    await doorward.server.prints(/(stored certificate)/);
    expect(await fetchSecurely(port, "/healthz", root)).toEqual(first);
  } finally {
    await doorward.remove();
  }
});
