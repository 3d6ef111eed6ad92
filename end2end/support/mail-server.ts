import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { tmpdir } from "node:os";
import path from "node:path";
import { expect } from "@playwright/test";
import { simpleParser } from "mailparser";
import { SMTPServer } from "smtp-server";
import type { Variables } from "./binaries";
import { makeCertificate } from "./daemons";

export type Security = "plain" | "starttls" | "tls" | "stripped starttls";

export interface Mail {
  to: string;
  subject: string;
  html: string;
  link: string;
  isEncrypted: boolean;
}

const PASSWORD = "p@ss/word";

/** A real SMTP server on loopback. It asks for a password, knows no mailbox named `gone`, and has no SMTPUTF8. */
export class MailServer {
  readonly inbox: Mail[] = [];
  password = PASSWORD;
  /** The one that it takes by XOAUTH2, for the mailbox `id@example.com`. */
  accessToken?: string;
  private readonly folder = mkdtempSync(path.join(tmpdir(), "doorward-mail-"));
  private server?: SMTPServer;
  private port = 0;

  constructor(private readonly security: Security) {
    makeCertificate(this.folder, "localhost");
  }

  get settings(): Variables {
    const scheme = this.security === "tls" ? "smtps" : "smtp";
    const query = this.security.endsWith("starttls") ? "?tls=required" : "";
    return {
      DOORWARD_SMTP_URL: `${scheme}://doorward:${encodeURIComponent(PASSWORD)}@localhost:${this.port}${query}`,
      DOORWARD_MAIL_FROM: "id@example.com",
      SSL_CERT_FILE: path.join(this.folder, "cert.pem"),
    };
  }

  /** After a stop, it comes back on the same port. */
  async start(): Promise<void> {
    const server = new SMTPServer({
      secure: this.security === "tls",
      disabledCommands: this.security === "starttls" ? [] : ["STARTTLS"],
      key: readFileSync(path.join(this.folder, "key.pem")),
      cert: readFileSync(path.join(this.folder, "cert.pem")),
      allowInsecureAuth: true,
      disableReverseLookup: true,
      closeTimeout: 100,
      hideSMTPUTF8: true,
      authMethods: ["PLAIN", "LOGIN", "XOAUTH2"],
      onAuth: ({ method, username, password, accessToken }, _, done) => {
        const isRight = method === "XOAUTH2" ? username === "id@example.com" && accessToken === this.accessToken : password === this.password;
        return isRight ? done(null, { user: "doorward" }) : done(new Error("wrong credentials"));
      },
      onRcptTo: ({ address }, _, done) => done(address.startsWith("gone@") ? Object.assign(new Error("no such mailbox"), { responseCode: 550 }) : undefined),
      onData: (stream, { envelope, secure }, done) => {
        simpleParser(stream).then(({ subject = "", text = "", html }) => {
          const link = /^http\S+/m.exec(text)?.[0] ?? "";
          this.inbox.push({ to: envelope.rcptTo[0].address, subject, html: html || "", link, isEncrypted: secure });
          done();
        }, done);
      },
    });
    // A client that hangs up is reported here.
    this.server = server.on("error", () => {});
    await new Promise<void>((resolve) => server.listen(this.port, "127.0.0.1", resolve));
    this.port = (server.server.address() as AddressInfo).port;
  }

  async stop(): Promise<void> {
    await new Promise<void>((resolve) => (this.server ? this.server.close(resolve) : resolve()));
  }

  async remove(): Promise<void> {
    await this.stop();
    rmSync(this.folder, { recursive: true });
  }

  /** Waits for a mail, and takes it out of the inbox. */
  async take(to: string, heading: string): Promise<Mail> {
    const position = () => this.inbox.findIndex((mail) => mail.to === to && mail.subject.endsWith(heading));
    await expect.poll(position, { message: `"${heading}" to ${to}`, timeout: 70_000 }).not.toBe(-1);
    return this.inbox.splice(position(), 1)[0];
  }
}
