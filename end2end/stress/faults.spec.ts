import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, type Socket, connect, createServer } from "node:net";
import path from "node:path";
import { type Doorward, PASSWORD } from "../support/doorward";
import { Postgres } from "../support/postgres";
import { test } from "../support/stress";
import { expect } from "../support/test";
import { Unanswered, Workload } from "../support/workload";

interface Fault {
  begin: () => unknown;
  end: () => unknown;
  /** What the log must give as the reason. */
  cause: RegExp;
}

/** Silence is met in a statement, or when a connection is checked before use. */
const SILENCE = /did not answer in time|pool timed out/;

/** Under load, the fault must give 503s, let nobody in, sign nobody out, and pass without a restart. */
async function survives(doorward: Doorward, { begin, end, cause }: Fault): Promise<void> {
  await doorward.start();
  const workload = await Workload.begin(doorward);
  const revoked = await doorward.pair(workload.owner, "office", "stolen");
  await doorward.post("/api/sites/office/agent-tokens/revoke", { all: true }, workload.owner);
  const body = JSON.stringify({ access_token: await doorward.signIn("owner") });
  const exchange = await fetch(`${doorward.url}/api/auth/session`, { method: "POST", headers: { "content-type": "application/json" }, body });
  const cookie = exchange.headers.getSetCookie().map((line) => line.split(";")[0]).join("; ");
  const home = () => fetch(doorward.url, { headers: { cookie }, redirect: "manual" });
  const status = (answer: Promise<[number, unknown]>) => answer.then(([code]) => code, (error) => (error instanceof Unanswered ? 503 : String(error)));

  await workload.during(async () => {
    await workload.progress(30);
    await begin();
    try {
      await expect.poll(() => workload.unanswered, { timeout: 60_000 }).toBeGreaterThan(0);
      const [page, stolen, guess, health] = await Promise.all([
        home(),
        status(workload.ask("GET", "/api/v1/me", revoked)),
        status(workload.ask("POST", "/api/auth/login", "", { username: "owner", password: `not ${PASSWORD}` })),
        fetch(`${doorward.url}/healthz`),
      ]);
      expect([200, 503]).toContain(page.status);
      expect([401, 503]).toEqual(expect.arrayContaining([stolen, guess]));
      expect([page.headers.getSetCookie(), health.status]).toEqual([[], 200]);
    } finally {
      await end();
    }
    await workload.progress(60);
  });
  expect(doorward.wholeLog.replace(/^.* INFO .*\n/gm, "")).toMatch(cause);
  await workload.verify(true);
  expect([(await home()).status, await doorward.statusOfToken(revoked)]).toEqual([200, 401]);
  console.log(`${test.info().title}: the slowest 503 took ${(workload.slowestRefusal / 1000).toFixed(1)} s`);
}

for (const [mode, title] of [["fast", "is stopped"], ["immediate", "crashes"]] as const) {
  test(`PostgreSQL ${title} and comes back @long`, async ({ idle, postgres }) => {
    await survives(idle, { begin: () => postgres.stop(mode), end: () => postgres.start(), cause: /the database failed/ });
  });
}

test("PostgreSQL stalls", async ({ idle, postgres }) => {
  await survives(idle, { begin: () => postgres.stall(), end: () => postgres.resume(), cause: SILENCE });
});

test("PostgreSQL's host vanishes, and another takes its address @long", async ({ idle, postgres }) => {
  const sockets: Socket[] = [];
  let isGone = false;
  const relay = createServer((client) => {
    const ends = isGone ? [client] : [client, client.pipe(connect(postgres.port, "127.0.0.1"))];
    ends.at(1)?.pipe(client);
    sockets.push(...ends.map((end) => end.setNoDelay().on("error", () => {})));
  });
  await once(relay.listen(0, "127.0.0.1"), "listening");
  idle.env.DOORWARD_DATABASE_URL = postgres.url((relay.address() as AddressInfo).port);
  const begin = () => {
    isGone = true;
    // The server's ends stay open and silent for good. The database's close, as they would on a new host.
    sockets.forEach((socket) => socket.unpipe());
    sockets.filter((socket) => socket.remotePort === postgres.port).forEach((socket) => socket.destroy());
  };
  try {
    await survives(idle, { begin, end: () => (isGone = false), cause: SILENCE });
  } finally {
    sockets.forEach((socket) => socket.destroy());
    relay.close();
  }
});

test("another program holds SQLite's lock @long", async ({ idle }) => {
  const shell = spawn("sqlite3", ["-cmd", ".timeout 60000"]);
  const begin = async () => {
    shell.stdin.write(`.open '${idle.env.DOORWARD_DATA_DIR}/doorward.db'\n.timeout 60000\nBEGIN IMMEDIATE; SELECT 1;\n`);
    await once(shell.stdout, "data");
  };
  await survives(idle, { begin, end: () => shell.stdin.end(), cause: /database is locked/ });
});

for (const step of ["+400d", "-400d"]) {
  test(`the clock jumps by ${step} and back`, async ({ idle, daemon }) => {
    const set = (offset: string) => execFileSync("mv", [daemon.write("next", offset), path.join(daemon.folder, "offset")]);
    set("+0");
    Object.assign(idle.env, {
      LD_PRELOAD: execFileSync("faketime", ["-m", "-f", "+0", "printenv", "LD_PRELOAD"]).toString().trim(),
      FAKETIME_TIMESTAMP_FILE: path.join(daemon.folder, "offset"),
      FAKETIME_NO_CACHE: "1",
      FAKETIME_DONT_FAKE_MONOTONIC: "1",
    });
    await survives(idle, { begin: () => set(step), end: () => set("+0"), cause: /clock has jumped/ });
  });
}

/** Runs `use` with a small file system of its own at `folder`, and a fault that fills it. */
async function onSmallDisk(folder: string, use: (fault: Omit<Fault, "cause">) => Promise<void>): Promise<void> {
  const asRoot = (...command: string[]) => (process.getuid?.() === 0 ? execFileSync(command[0], command.slice(1)) : execFileSync("sudo", ["-n", ...command]));
  const filler = path.join(folder, "filler");
  asRoot("mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder);
  try {
    await use({ begin: () => expect(() => writeFileSync(filler, Buffer.alloc(2 ** 26))).toThrow("ENOSPC"), end: () => rmSync(filler) });
  } finally {
    asRoot("umount", "--lazy", folder);
  }
}

test("SQLite's disk fills @long", async ({ idle, daemon }) => {
  idle.env.DOORWARD_DATA_DIR = path.join(daemon.folder, "data");
  await onSmallDisk(daemon.folder, (fault) => survives(idle, { ...fault, cause: /disk is full/ }));
});

test("a full disk is named by /readyz, by check and by a start @long", async ({ idle, daemon }) => {
  idle.env.DOORWARD_DATA_DIR = path.join(daemon.folder, "data");
  const ready = () => fetch(`${idle.url}/readyz`).then(async (answer) => `${answer.status} ${await answer.text()}`);
  await onSmallDisk(daemon.folder, async ({ begin, end }) => {
    await idle.start();
    begin();
    expect(await ready()).toMatch(/^503 .*disk is full/);
    await expect(idle.command(["check"]).output()).rejects.toThrow("disk is full");
    end();
    await expect.poll(ready).toMatch(/^200/);

    await idle.server.stop();
    begin();
    await expect(idle.start()).rejects.toThrow("disk is full");
  });
});

test("PostgreSQL's disk fills @long", async ({ idle, daemon }) => {
  await onSmallDisk(daemon.folder, async ({ begin, end }) => {
    const postgres = await Postgres.create(daemon.folder);
    Object.assign(idle.env, { DOORWARD_DATABASE_URL: postgres.url(), DOORWARD_SECRET_KEY: "ab".repeat(32) });
    // It shuts down if it cannot write its log, and then needs starting.
    const restart = () => [end(), postgres.stop("immediate"), postgres.start()];
    await survives(idle, { begin, end: restart, cause: /No space left/ }).finally(() => postgres.remove());
  });
});
