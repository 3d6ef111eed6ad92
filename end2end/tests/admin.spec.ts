import { readFileSync } from "node:fs";
import path from "node:path";
import type { Page } from "@playwright/test";
import { Run } from "../support/binaries";
import { arriveAt, test as base, enterPassword, expect, inspect, press, signIn, submit } from "../support/test";

const test = base.extend<{ owner: string }>({
  settings: ({ mailServer }, use) => use(mailServer.settings),
  owner: async ({ page, doorward }, use) => {
    const token = await doorward.addOwnerAndSites();
    await doorward.post("/api/v1/orgs", { slug: "acme", name: "Acme" }, token);
    await doorward.post("/api/v1/sites", { id: "plant", name: "Plant", org: "acme" }, token);
    await signIn(page, "owner", "/admin");
    await use(token);
  },
});

const says = (page: Page, text: string) => expect(page.getByRole("status")).toContainText(text);
const copyable = (page: Page, label: string) => page.locator(".field", { hasText: label }).locator("code").innerText();

async function download(page: Page, name: string): Promise<string> {
  const [file] = await Promise.all([page.waitForEvent("download"), press(page, name)]);
  return readFileSync(await file.path(), "utf8");
}

test("a service is added, shows what to paste, is changed and is deleted", async ({ page, doorward, owner }) => {
  await press(page, "Services");
  await inspect(page, "services-empty");
  await press(page, "Add a service");
  await submit(page, { Name: "Team wiki", "Redirect URIs": "wiki/callback", "Proxied hosts": "wiki.example.com" }, "Add service");
  await expect(page.getByLabel("Redirect URIs")).toHaveAccessibleDescription(/not usable as a redirect URI/);
  await inspect(page, "service-new");
  await submit(page, { "Redirect URIs": "https://wiki.example.com/a\nhttps://wiki.example.com/b" }, "Add service");
  await expect(page.getByRole("region", { name: "Configuration for nginx" })).toContainText("server_name wiki.example.com;");
  await inspect(page, "service");
  const [client_id, client_secret] = [await copyable(page, "Client ID"), await copyable(page, "Client secret")];

  await press(page, "Service settings");
  await page.getByLabel("Client credentials").check();
  await press(page, "Save client");
  await submit(page, { Plan: "pro", Features: "export\nsearch" }, "Save basics");
  await page.getByRole("group", { name: "Or members of these sites" }).getByLabel("Lisbon lab").check();
  await press(page, "Save access");
  await page.getByLabel("Let CORS preflights through").check();
  await press(page, "Save proxy");
  await says(page, "Team wiki is saved.");
  await inspect(page, "service-settings");
  const saved = await doorward.call<object>("GET", "/api/v1/orgs/default/services/team-wiki", undefined, owner);
  expect(saved).toMatchObject({ plan: "pro", features: ["export", "search"], sites: ["lab"], allow_preflight: true, proxy_hosts: ["wiki.example.com"] });
  const token = () => doorward.post("/auth/token", { grant_type: "client_credentials", client_id, client_secret });
  await token();

  await press(page, "Connect");
  await expect(page.getByText(client_secret)).toHaveCount(0);
  await press(page, "replace the secret");
  await inspect(page, "service-secret");
  await press(page, "Replace secret");
  await says(page, "The old secret no longer works.");
  await expect(token()).rejects.toThrow("invalid_client");
  await press(page, "Service settings");
  await press(page, "Delete service");
  await press(page, "Delete service");
  await says(page, "Deleted team-wiki.");
});

test("an organization gets policies, a mail server, a provider and branding, and is suspended and deleted", async ({ page, browser, doorward, owner, mailServer }) => {
  await press(page, "Settings");
  await press(page, "Manage organizations");
  await submit(page, { Name: "Field operations" }, "Add organization");
  await page.getByLabel("Require a second factor").check();
  await submit(page, { "Refuse from": "10" }, "Save policies");
  await expect(page.getByLabel("Ask for a second factor from")).toHaveAccessibleDescription(/at most/);
  await submit(page, { "Refuse from": "80" }, "Save policies");
  await submit(page, { "SMTP URL": mailServer.settings.DOORWARD_SMTP_URL, Sender: "it@field.example" }, "Save mail server");
  await press(page, "Test the mail server");
  await mailServer.take("owner@example.com", "Mail is working");
  await page.getByLabel(/^Logo/).setInputFiles(path.join(import.meta.dirname, "../../public/icon.svg"));
  await submit(page, { "Button colour": "#5b3fa8" }, "Save branding");
  await press(page, "Add a provider");
  await submit(page, { Name: "github", "Client ID": "id", "Client secret": "secret" }, "Save provider");
  expect(await copyable(page, "Redirect URI")).toBe(`${doorward.url}/auth/orgs/field-operations/github/callback`);
  await inspect(page, "provider");
  await press(page, "Back");
  await inspect(page, "org");
  const org = () => doorward.call<object>("GET", "/api/v1/orgs/field-operations", undefined, owner);
  expect(await org()).toMatchObject({ require_mfa: true, has_smtp: true, risk: { block_threshold: 80 } });

  const { client_id } = await doorward.addService(owner, { redirect_uris: ["https://wiki.example.com/"] }, "field-operations");
  const visitor = await (await browser.newContext()).newPage();
  await visitor.goto(`/oauth/authorize?response_type=code&client_id=${client_id}&redirect_uri=https://wiki.example.com/`);
  await expect(visitor.getByRole("button", { name: "Sign in with a passkey" })).toHaveCSS("background-color", "rgb(91, 63, 168)");
  await expect(visitor.getByRole("link", { name: "Continue with GitHub" })).toBeVisible();
  await inspect(visitor, "login-branded");
  await visitor.context().close();

  await page.getByLabel("Suspended").check();
  await press(page, "Save standing");
  await says(page, "suspended");
  await page.goto("/admin/orgs");
  await inspect(page, "orgs");
  await press(page, "Manage Field operations");
  await press(page, "Delete organization");
  await press(page, "Delete organization");
  await says(page, "Deleted field-operations.");
  await expect(org()).rejects.toThrow("no such organization");
});

test("users are imported after a preview, exported, changed and deleted", async ({ page, doorward, owner }) => {
  const users = readFileSync(path.join(import.meta.dirname, "../../server/tests/it/imports/users.csv"), "utf8");
  const many = Array.from({ length: 5000 }, (_, index) => `person${index}@example.com`).join("\n");
  await press(page, "Users");
  await press(page, "Import");
  await inspect(page, "import");
  await page.getByLabel("File").setInputFiles({ name: "users.csv", mimeType: "text/csv", buffer: Buffer.from(`${users}broken\n${many}`, "latin1") });
  await press(page, "Preview");
  await expect(page.getByRole("listitem")).toContainText(['Line 4"broken" is not an email']);
  await expect(page.getByRole("rowheader").first()).toContainText("Zoë, Müller");
  await inspect(page, "import-preview");
  await page.getByLabel("Skip the 1 row").check();
  await press(page, "Import");
  await arriveAt(page, "Imported 5,002 users into Default");
  await inspect(page, "import-done");
  await press(page, "Done");
  expect(await download(page, "Export CSV")).toContain('zoe@example.com,zoe,"Zoë, Müller",member,lab office,true,false');
  await doorward.post("/api/auth/login", { username: "zoe", password: "correct horse ﬁ 42" });

  await submit(page, { Search: "müller" }, "Search");
  await press(page, "Manage Zoë, Müller");
  await page.getByLabel("Owner").check();
  await submit(page, { Name: "Zoë" }, "Save account");
  await arriveAt(page, "Zoë");
  const zoe = () => doorward.call<{ items: object[] }>("GET", "/api/v1/users?q=zoe@", undefined, owner);
  expect((await zoe()).items).toMatchObject([{ owner: true }]);
  await press(page, "Delete");
  await press(page, "Delete user");
  await says(page, "The user is deleted.");
  expect((await zoe()).items).toEqual([]);
});

for (const javaScriptEnabled of [true, false]) {
  test.describe(javaScriptEnabled ? "with scripts" : "without scripts", () => {
    test.use({ javaScriptEnabled });
    const look = (page: Page, name: string) => (javaScriptEnabled ? inspect(page, name) : Promise.resolve());

    test("the chosen organization gets the invitation, with sites that were searched for", async ({ page, browser, doorward, owner, mailServer }) => {
      for (let number = 1; number <= 60; number++) {
        await doorward.post("/api/v1/sites", { name: `Shop ${number}`, org: "acme" }, owner);
      }
      await press(page, "Users");
      await page.getByText("Organization: Default").click();
      await look(page, "users-choosing");
      await press(page, "Acme");
      await expect(page.getByRole("heading", { name: "Invite someone to Acme" })).toBeVisible();
      await page.getByLabel("Email").fill("ana@example.com");
      await page.getByLabel("Role").selectOption("Admin");
      await page.getByLabel("Plant").check();
      await page.getByLabel("Find a site").fill("shop 9");
      await page.getByLabel("Find a site").press("Enter");
      await expect(page.getByText("1 site found.")).toBeVisible();
      await page.getByLabel("Shop 9").check();
      await look(page, "users-finding");
      await press(page, "Invite");
      await says(page, "ana@example.com is invited to Acme as an admin.");
      await look(page, "user-invited");
      const members = await doorward.call<{ items: object[] }>("GET", "/api/v1/users?q=ana@", undefined, owner);
      expect(members.items).toMatchObject([{ memberships: [{ org: "acme", role: "admin", sites: ["plant", "shop-9"] }] }]);

      const invited = await browser.newPage();
      await invited.goto((await mailServer.take("ana@example.com", "You are invited")).link);
      await expect(invited.getByText("An account in Acme is waiting")).toBeVisible();
      await invited.close();

      await press(page, "Delete");
      await look(page, "user-delete");
      for (const [name, address] of Object.entries({ sites: "/admin/sites?org=*", audit: "/admin/audit", tokens: "/admin/tokens", install: "/add/install" })) {
        await page.goto(address);
        await look(page, `many-${name}`);
      }
    });

    test("a form that stood open does not undo another change", async ({ page, doorward, owner }) => {
      await page.goto("/admin/site?id=plant");
      await doorward.call("PATCH", "/api/v1/sites/plant", { require_key_binding: true }, owner);
      await submit(page, { "Site name": "Mill" }, "Save");
      await says(page, "Mill is saved.");
      expect(await doorward.call("GET", "/api/v1/sites/plant", undefined, owner)).toMatchObject({ name: "Mill", require_key_binding: true });
    });
  });
}

test("the audit log is filtered and exported, and a test mail is sent", async ({ page, context, doorward, owner, mailServer }) => {
  await doorward.pair(owner, "lab", "=1+1");
  await expect(doorward.post("/api/auth/login", { username: "owner", password: "wrong" })).rejects.toThrow();
  await press(page, "Audit log");
  await page.getByLabel("Outcome").selectOption("Refused");
  await press(page, "Search");
  await expect(page.getByRole("rowheader")).toHaveText([/Sign-in.*Refused: wrong password/]);
  expect((await download(page, "Export CSV")).trim().split("\r\n")).toEqual([expect.stringContaining("at,action,cause"), expect.stringContaining("wrong_password")]);

  await press(page, "Settings");
  await press(page, "Send a test mail");
  await says(page, "The mail server took a mail for owner@example.com.");
  const mailProgram = await context.newPage();
  await mailProgram.setContent((await mailServer.take("owner@example.com", "Mail is working")).html);
  await inspect(mailProgram, "mail-test");
});

base("the demo prints a link to an instance with history and live machines", async ({ page }) => {
  const demo = new Run("examples/demo", [], {});
  try {
    const link = await demo.prints(/(http\S+magic-link\S+)\n/);
    await page.goto(link);
    await press(page, "Sign in");
    await arriveAt(page, "Overview");
    await expect(async () => {
      await page.reload();
      await expect(page.getByRole("link", { name: "Machines online 5 of 9" })).toBeVisible({ timeout: 1000 });
    }).toPass();
    await page.getByText("Show as a table").click();
    await expect(page.getByRole("table", { name: "Sign-ins by day" }).getByRole("rowheader")).toHaveCount(30);
    for (const name of ["Overview", "Users", "Sites", "Services", "Policies", "Audit log", "Settings", "Home"]) {
      await page.getByRole("navigation").getByRole("link", { name, exact: true }).click();
      await inspect(page, `demo-${name.toLowerCase().replace(" ", "-")}`);
    }

    await page.goto(new URL("/admin/tokens?site=lisbon-lab", link).href);
    await inspect(page, "demo-tokens");
    await press(page, "Revoke label-printer");
    await page.getByRole("dialog").getByRole("button", { name: "Revoke" }).click();
    await demo.prints(/(label-printer) was revoked/);
    await press(page, "Sign out");
    await enterPassword(page, "it-desk@example.com", await demo.prints(/password "(.+)"/));
    await arriveAt(page, "Your machines");
  } finally {
    demo.child.kill("SIGINT");
    await demo.exitCode;
  }
});
