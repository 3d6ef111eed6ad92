import { readForm } from "../support/loopback";
import { MailServer } from "../support/mail-server";
import { PASSWORD, arriveAt, test as base, enterPassword, expect, inspect, press, signIn, submit } from "../support/test";

const ANA = "ana@example.com";
const NEW_PASSWORD = "another long and dull one";

const test = base.extend({
  settings: ({ mailServer }, use) => use({ ...mailServer.settings, DOORWARD_REGISTRATION: "open" }),
});

test("someone registers, verifies, resets their password and signs in by a magic link", async ({ page, context, doorward, mailServer }) => {
  await doorward.addUser("owner", "owner");
  await page.goto("/login");
  await inspect(page, "login-open");
  await press(page, "Create an account");
  await inspect(page, "register");
  await submit(page, { Email: "Ana@Example.COM", Password: PASSWORD }, "Create account");
  await arriveAt(page, "Check your mail");
  await inspect(page, "check-your-mail");

  const verification = await mailServer.take(ANA, "Verify your email");
  const mailProgram = await context.newPage();
  await mailProgram.setContent(verification.html);
  await inspect(mailProgram, "mail-verify");
  await expect(mailProgram.getByRole("link", { name: "Verify email" })).toHaveAttribute("href", verification.link);
  expect((await fetch(verification.link)).status, "a scanner opens it first").toBe(200);
  await page.goto(verification.link);
  await inspect(page, "verify-email");
  await press(page, "Verify email");
  await arriveAt(page, "Your machines");
  await press(page, "Sign out");

  await press(page, "Forgot your password?");
  await inspect(page, "forgot-password");
  await submit(page, { Email: ANA }, "Send link");
  await page.goto((await mailServer.take(ANA, "Reset your password")).link);
  await inspect(page, "reset-password");
  await submit(page, { "New password": NEW_PASSWORD }, "Reset password");
  await enterPassword(page, ANA, NEW_PASSWORD);
  await arriveAt(page, "Your machines");
  await mailProgram.setContent((await mailServer.take(ANA, "Your password was changed")).html);
  await inspect(mailProgram, "mail-notice");
  await press(page, "Sign out");

  await page.goto("/account/activity");
  await press(page, "Email me a sign-in link");
  await submit(page, { Email: ANA }, "Send link");
  await page.goto((await mailServer.take(ANA, "Your sign-in link")).link);
  await inspect(page, "magic-link");
  await press(page, "Sign in");
  await expect(page.getByText("Password reset", { exact: true })).toBeVisible();
  await inspect(page, "activity");
});

test("with the mail server down, a request succeeds, and its mail arrives once that is back", async ({ page, doorward, mailServer }) => {
  await doorward.addUser("ana", "member");
  await mailServer.stop();
  await page.goto("/magic-link");
  await submit(page, { Email: ANA }, "Send link");
  await arriveAt(page, "Check your mail");
  await doorward.logs(/(will be tried again)/);

  await doorward.restart();
  await mailServer.start();
  await page.goto((await mailServer.take(ANA, "Your sign-in link")).link);
  await press(page, "Sign in");
  await arriveAt(page, "Your machines");
});

test("an owner invites someone, who chooses a password, and is then disabled", async ({ page, browser, doorward, mailServer }) => {
  await doorward.addOwnerAndSites();
  await signIn(page, "owner", "/admin/users");
  await inspect(page, "users");
  await page.getByLabel("Lisbon lab").check();
  await submit(page, { Email: ANA }, "Invite");
  await expect(page.getByText("/invitation?token=")).toBeVisible();
  await inspect(page, "user");

  const invited = await browser.newPage();
  await invited.goto((await mailServer.take(ANA, "You are invited")).link);
  await press(invited, "Accept invitation");
  await submit(invited, { "New password": PASSWORD }, "Set password");
  await expect(invited.getByRole("heading", { level: 2 })).toHaveText("Lisbon lab");

  await press(page, "Disable");
  await expect(page.getByRole("status")).toHaveText("The user is disabled.");
  await invited.reload();
  await arriveAt(invited, "Sign in");
  await invited.close();
});

test("a user changes their email, ends a session, exports their data and deletes their account", async ({ page, doorward, mailServer }) => {
  await doorward.addUser("ana", "member");
  const { access_token } = await doorward.post("/api/auth/login", { username: "ana", password: PASSWORD });
  await signIn(page, "ana", "/account/email");
  await inspect(page, "change-email");
  await submit(page, { "New email": "new@example.com" }, "Send link");
  await page.goto((await mailServer.take("new@example.com", "Confirm your new email")).link);
  await press(page, "Use this address");
  await expect(page.getByText("new@example.com")).toBeVisible();

  await press(page, "Sessions");
  await expect(page.getByRole("list", { name: "Sessions" })).toContainText("Chrome on Linux");
  await inspect(page, "sessions");
  await press(page, "End node");
  await expect(page.getByRole("status")).toHaveText("That session has ended.");
  expect(await doorward.statusOfToken(access_token)).toBe(401);

  await page.goto("/account/export");
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
  expect(download.suggestedFilename()).toBe("account.json");
  await page.goto("/account/delete");
  await inspect(page, "delete-account");
  await press(page, "Delete my account");
  await expect(page.getByRole("status")).toHaveText("Your account is deleted.");
});

test("a mailbox that does not exist holds up no other mail", async ({ doorward, mailServer }) => {
  for (const email of ["gone@example.com", ANA]) await doorward.post("/api/auth/register", { email, password: PASSWORD });
  await doorward.logs(/(will not be tried again).*no such mailbox/);
  await mailServer.take(ANA, "Verify your email");
});

for (const security of ["starttls", "tls"] as const) {
  test.describe(() => {
    test.use({ security });
    test(`mail goes over ${security}`, async ({ doorward, mailServer }) => {
      await doorward.post("/api/auth/register", { email: ANA, password: PASSWORD });
      expect((await mailServer.take(ANA, "Verify your email")).isEncrypted).toBe(true);
    });

    test(`over ${security}, mail waits while the password is wrong`, async ({ doorward, mailServer }) => {
      const right = mailServer.password;
      mailServer.password = "another";
      await doorward.post("/api/auth/register", { email: ANA, password: PASSWORD });
      await doorward.logs(/(will be tried again).*535.*wrong credentials/);
      mailServer.password = right;
      await mailServer.take(ANA, "Verify your email");
    });

    test(`over ${security}, mail waits while the certificate is not trusted`, async ({ doorward, mailServer }) => {
      const other = new MailServer(security);
      doorward.env.SSL_CERT_FILE = other.settings.SSL_CERT_FILE;
      await doorward.restart();
      await doorward.post("/api/auth/register", { email: ANA, password: PASSWORD });
      await doorward.logs(/(will be tried again).*invalid peer certificate/);
      expect(mailServer.inbox).toEqual([]);

      doorward.env.SSL_CERT_FILE = mailServer.settings.SSL_CERT_FILE;
      await doorward.restart();
      await mailServer.take(ANA, "Verify your email");
      await other.remove();
    });
  });
}

test("mail reaches an international domain by a server without SMTPUTF8", async ({ doorward, mailServer }) => {
  await doorward.post("/api/auth/register", { email: "post@gärten.example", password: PASSWORD });
  await mailServer.take("post@gärten.example", "Verify your email");
});

test.describe(() => {
  test.use({ security: "starttls" });
  test("mail signs in by XOAUTH2, with a token that is kept until it is refused", async ({ doorward, mailServer, application }) => {
    // Microsoft's token endpoint, as its documentation of the client credentials grant has it.
    const expected = { grant_type: "client_credentials", client_id: "app", client_secret: "s3~cret", scope: "https://outlook.office365.com/.default" };
    let issued = 0;
    application.handler = (request, response) =>
      void readForm(request).then((form) => {
        if (Object.entries(expected).some(([name, value]) => form.get(name) !== value)) {
          return response.writeHead(401).end(JSON.stringify({ error: "invalid_client", error_description: "AADSTS7000215: Invalid client secret provided." }));
        }
        mailServer.accessToken = `token-${++issued}`;
        return response.end(JSON.stringify({ token_type: "Bearer", expires_in: 3599, access_token: mailServer.accessToken }));
      });
    const useSecret = (secret: string) => {
      const { host } = new URL(mailServer.settings.DOORWARD_SMTP_URL);
      doorward.env.DOORWARD_SMTP_URL = `smtp://id%40example.com:${secret}@${host}?tls=required&client_id=app&token_url=${application.url}/token`;
    };
    const send = async (email: string) => {
      await doorward.post("/api/auth/register", { email, password: PASSWORD });
      expect((await mailServer.take(email, "Verify your email")).isEncrypted).toBe(true);
    };

    useSecret("expired");
    await doorward.command(["check"]).prints(/(no access token for the mail server).*AADSTS7000215/);
    useSecret(expected.client_secret);
    await doorward.restart();
    await send(ANA);
    await send("bo@example.com");
    expect(issued).toBe(1);
    mailServer.accessToken = undefined;
    await send("eve@example.com");
    expect(issued).toBe(2);
  });
});

test.describe(() => {
  test.use({ security: "stripped starttls" });
  test("mail waits when STARTTLS is not offered, and never goes in the clear", async ({ doorward, mailServer }) => {
    await doorward.post("/api/auth/register", { email: ANA, password: PASSWORD });
    await doorward.logs(/(will be tried again).*STARTTLS/);
    expect(mailServer.inbox).toEqual([]);
  });
});

test("an admin who reads their organization's own mail gains nothing outside it", async ({ page, doorward, mailServer, application }) => {
  const [owner, theirs] = [await doorward.addOwnerAndSites(), new MailServer("plain")];
  await theirs.start();
  await doorward.post("/api/v1/orgs", { slug: "acme", name: "Acme" }, owner);
  for (const [name, role] of [["boss", "admin"], ["ana", "member"]]) {
    await doorward.post("/api/v1/users", { email: `${name}@example.com`, username: name, password: PASSWORD, org: "acme", role }, owner);
  }
  const boss = await doorward.signIn("boss");
  const setServer = () => doorward.call("PATCH", "/api/v1/orgs/acme", { smtp: { url: theirs.settings.DOORWARD_SMTP_URL, from: "it@acme.example" } }, boss);
  await expect(setServer()).rejects.toThrow("private network");
  await doorward.call("PATCH", "/api/v1/orgs/acme", { allow_private_addresses: true }, owner);
  await setServer();

  await doorward.post("/api/auth/magic-link/request", { email: "owner@example.com" });
  await mailServer.take("owner@example.com", "Your sign-in link");
  await doorward.post("/api/auth/magic-link/request", { email: ANA });
  await page.goto((await theirs.take(ANA, "Your sign-in link")).link);
  await press(page, "Sign in");
  await arriveAt(page, "Your machines");

  const { client_id } = await doorward.addService(owner, { redirect_uris: [application.url], open_to: "anyone" });
  await page.goto(`/oauth/authorize?${new URLSearchParams({ client_id, redirect_uri: application.url, response_type: "code" }).toString()}`);
  await expect(page).toHaveURL(/error=access_denied.*admins%20could%20still/);
  await page.goto("/account/email");
  await submit(page, { "New email": "boss@elsewhere.example" }, "Send link");
  await expect(page.getByRole("alert")).toContainText("admins could still sign in as it");

  await page.goto("/account/verify");
  await inspect(page, "account-verify");
  await press(page, "Send link");
  await mailServer.take(ANA, "You are invited");
  expect(theirs.inbox).toEqual([]);
  await theirs.remove();
});
