import { arriveAt, expect, inspect, press, signIn, test } from "../support/test";

test("the panel searches, switches site and revokes without a reload", async ({ page, doorward }) => {
  const owner = await doorward.addOwnerAndSites();
  await doorward.pair(owner, "office", "reception", "2.4.0");
  for (const name of ["kiosk-1", "KIOSK-1", "build-runner-07.eu-west.internal.example.com", "=1+1"]) {
    await doorward.pair(owner, "lab", name, "2.4.1");
  }
  const last = await doorward.pair(owner, "lab", "<img src=x>");
  await signIn(page, "owner", "/");
  await inspect(page, "home");
  await press(page, "Admin");
  await press(page, "Tokens");
  await expect(page.locator("[data-live]")).toBeVisible();
  page.on("load", () => expect("a reload").toBe("none"));
  const machines = page.getByRole("rowheader").locator("strong");

  await expect(machines.first()).toHaveText("<img src=x>");
  await expect(page.getByRole("row").nth(1)).toContainText("N/A");
  await expect(page.getByText("Duplicate")).toHaveCount(2);
  await inspect(page, "tokens");

  await page.getByLabel("Site").selectOption("Porto office");
  await expect(machines).toHaveText(["reception"]);
  await page.getByLabel("Site").selectOption("Lisbon lab");
  await page.getByLabel("Search").fill("Kiosk");
  await expect(machines).toHaveText(["KIOSK-1", "kiosk-1"]);

  await test.step("the dialog takes focus, and gives it back", async () => {
    const revoke = page.getByRole("link", { name: "Revoke kiosk-1", exact: true });
    await revoke.press("Enter");
    await expect(page.getByRole("link", { name: "Cancel" })).toBeFocused();
    await inspect(page, "tokens-dialog");
    await page.keyboard.press("Escape");
    await expect(revoke).toBeFocused();
    await revoke.press("Enter");
  });
  await press(page, "Revoke all 2");
  await expect(page.getByRole("status")).toHaveText("Revoked 2 tokens of kiosk-1.");

  await page.getByLabel("Search").clear();
  await expect(machines).toHaveCount(3);
  await press(page, "Revoke all");
  await expect(page.getByRole("dialog")).toContainText("3 machines will lose access");
  await page.getByRole("dialog").getByRole("button", { name: "Revoke all" }).click();
  await expect(page.getByRole("status")).toHaveText("Revoked 3 tokens.");
  await expect(page.getByRole("link", { name: "Revoke all" })).toHaveCount(0);
  expect(await doorward.statusOfToken(last)).toBe(401);
});

test("revoking offers to cancel the install commands that could pair the machine again", async ({ page, doorward }) => {
  const owner = await doorward.addOwnerAndSites();
  for (const name of ["stolen", "kiosk"]) {
    await doorward.pair(owner, "lab", name);
  }
  await doorward.call("POST", "/api/v1/sites/lab/phrases", { uses: 50, expiresIn: 86_400 }, owner);
  await signIn(page, "owner", "/admin/tokens?site=lab");
  await expect(page.locator("[data-live]")).toBeVisible();
  const dialog = page.getByRole("dialog");

  await page.getByRole("link", { name: "Revoke stolen" }).click();
  await expect(dialog.getByRole("list", { name: "Open install commands" })).toContainText("50 uses left");
  await inspect(page, "tokens-dialog-commands");
  await dialog.getByRole("button", { name: "Revoke" }).click();
  await expect(page.getByRole("status")).toContainText("1 open install command can still pair machines");

  await page.getByRole("link", { name: "Revoke kiosk" }).click();
  await dialog.getByLabel("Also cancel 1 install command").check();
  await dialog.getByRole("button", { name: "Revoke" }).click();
  await expect(page.getByRole("status")).toHaveText("Revoked 1 token of kiosk. Cancelled 1 install command.");
});

test("an admin adds a site, and is kept out of the panel", async ({ page, doorward }) => {
  await doorward.addOwnerAndSites();
  await doorward.addUser("admin", "admin");
  await signIn(page, "admin", "/admin/sites");
  await page.getByLabel("Site name").fill("Second lab");
  await page.getByLabel("Site ID").fill("lab");
  await press(page, "Add site");
  await expect(page.getByLabel("Site ID")).toHaveAccessibleDescription(/already exists/);
  await expect(page.getByLabel("Site ID")).toBeFocused();
  await inspect(page, "sites");
  await page.getByLabel("Site ID").clear();
  await press(page, "Add site");
  await expect(page.getByRole("list", { name: "Sites" })).toContainText("second-lab");

  await expect(page.getByRole("link", { name: "Tokens" })).toHaveCount(0);
  expect((await page.goto("/admin/tokens"))?.status()).toBe(403);
  await arriveAt(page, "Not allowed");
  await inspect(page, "error");
});
