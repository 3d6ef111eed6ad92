import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { expect } from "@playwright/test";
import { Run, type Variables } from "./binaries";

/** Writes `key.pem` and a self-signed `cert.pem`. */
export function makeCertificate(folder: string, host: string): void {
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${host} -keyout key.pem -out cert.pem`;
  const extensions = ["-addext", `subjectAltName=DNS:${host}`, "-addext", "basicConstraints=CA:FALSE"];
  execFileSync("openssl", [...request.split(" "), ...extensions], { cwd: folder, stdio: "ignore" });
}

/** Debian has no package of it, so it may be missing. */
export const traefik = (process.env.PATH ?? "").split(path.delimiter).map((folder) => path.resolve(folder, "traefik")).find(existsSync);

/** A block of the manual, with its example values replaced. */
export function fromManual(page: string, language: string, values: Variables): string {
  const manual = readFileSync(path.join(import.meta.dirname, "../../docs", page), "utf8");
  const block = manual.split(`\`\`\`${language}\n`)[1].split("```")[0];
  return fillIn(block, values);
}

/** Replaces example values, each of which must be there. */
export function fillIn(block: string, values: Variables): string {
  return Object.entries(values).reduce((text, [example, value]) => {
    expect(text).toContain(example);
    return text.replaceAll(example, value);
  }, block);
}

/** Another server, run from a folder of its own. */
export class Daemon {
  readonly folder = mkdtempSync(path.join(tmpdir(), "doorward-daemon-"));
  private run?: Run;

  constructor() {
    // Started as root, it does its work as nobody.
    chmodSync(this.folder, 0o755);
  }

  get log(): string {
    return this.run ? this.run.stdout + this.run.stderr : "";
  }

  write(name: string, text: string): string {
    writeFileSync(path.join(this.folder, name), text);
    return path.join(this.folder, name);
  }

  async start(program: string, args: string[], port: number, env: Variables = {}): Promise<void> {
    const run = (this.run = new Run(program, args, { HOME: this.folder, ...env }));
    const state = () =>
      new Promise((resolve) => {
        const socket = connect(port, "127.0.0.1", () => resolve(socket.destroy() && "listening"));
        socket.on("error", () => resolve(run.stdout + run.stderr));
      });
    await expect.poll(state).toBe("listening");
  }

  /** `site` is what goes into its `http` block. */
  startNginx(site: string, port: number): Promise<void> {
    const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${kind};`).join("");
    const file = this.write("nginx.conf", `daemon off; pid pid; events { worker_connections 1024; } http { access_log off; ${temporary} ${site} }`);
    return this.start("/usr/sbin/nginx", ["-p", this.folder, "-e", "stderr", "-c", file], port);
  }

  async remove(): Promise<void> {
    await this.run?.stop();
    rmSync(this.folder, { recursive: true });
  }
}
