import type { Page } from "@playwright/test";
import { IdTokenIssuer } from "../support/providers";
import { PASSWORD, TotpApp, arriveAt, backupCodes, test as base, enterPassword, expect, inspect, press, submit } from "../support/test";

const ANA = "ana@example.com";
const NEW_PASSWORD = "another long and dull one";
const DEEP = "/account/sessions?from=a%26b&next=%2Fx#/tab?row=7%20b";

const test = base.extend({
  settings: ({ mailServer }, use) => use({ ...mailServer.settings, DOORWARD_REGISTRATION: "open", DOORWARD_RATE_LIMITS: "off" }),
});

/** Opens the deep link in a browser that is signed out, does `signIn`, and expects to be there. */
async function cross(page: Page, way: string, signIn: () => Promise<void>): Promise<void> {
  await test.step(way, async () => {
    await page.context().clearCookies();
    // From the deep link itself, going there would only move to the fragment.
    await page.goto("about:blank");
    await page.goto(DEEP);
    await arriveAt(page, "Sign in");
    await signIn();
    await expect(page).toHaveURL(DEEP);
    await arriveAt(page, "Account");
  });
}

/** Opens a mailed link where nothing is known of the browser that asked for it. */
async function openElsewhere(page: Page, link: string): Promise<void> {
  await page.context().clearCookies();
  await page.goto(link);
}

test("every way in, and a failure of each, ends at a deep link", async ({ page, doorward, mailServer, application, passkeyDevice }) => {
  test.slow();
  const [owner, google] = [await doorward.addOwnerAndSites(), new IdTokenIssuer(application)];
  await doorward.call("PUT", "/api/v1/providers/google", google.config, owner);
  await doorward.addUser("ana", "member");
  const refused = () => expect(page.getByRole("alert")).toBeVisible();
  const askFor = async (heading: string, email = ANA) => {
    await submit(page, { Email: email }, "Send link");
    return (await mailServer.take(email, heading)).link;
  };

  await cross(page, "password", async () => {
    await enterPassword(page, "ana", "not the password");
    await refused();
    await enterPassword(page, "ana");
  });

  let spent = "";
  await cross(page, "mailed link", async () => {
    await press(page, "Email me a sign-in link");
    await askFor("Your sign-in link");
    await press(page, "try again");
    spent = await askFor("Your sign-in link");
    await openElsewhere(page, spent);
    await press(page, "Sign in");
  });
  await cross(page, "spent mailed link", async () => {
    await openElsewhere(page, spent);
    await inspect(page, "spent-link");
    await press(page, "Get a new link");
    await openElsewhere(page, await askFor("Your sign-in link"));
    await press(page, "Sign in");
  });

  await cross(page, "reset", async () => {
    await press(page, "Forgot your password?");
    await openElsewhere(page, await askFor("Reset your password"));
    await submit(page, { "New password": "password" }, "Reset password");
    await refused();
    await submit(page, { "New password": NEW_PASSWORD }, "Reset password");
    await enterPassword(page, "ana", NEW_PASSWORD);
  });

  await cross(page, "registration", async () => {
    await press(page, "Create an account");
    await submit(page, { Email: "new@example.com", Password: "password" }, "Create account");
    await refused();
    await submit(page, { Password: PASSWORD }, "Create account");
    await mailServer.take("new@example.com", "Verify your email");
    await press(page, "Back to sign-in");
    await enterPassword(page, "new@example.com");
    await refused();
    await inspect(page, "login-unverified");
    await press(page, "No verification mail?");
    await inspect(page, "resend-verification");
    await openElsewhere(page, await askFor("Verify your email", "new@example.com"));
    await submit(page, { Password: PASSWORD }, "Verify email");
  });

  await cross(page, "invitation", async () => {
    await doorward.post("/api/v1/users", { email: "invited@example.com" }, owner);
    const { link } = await mailServer.take("invited@example.com", "You are invited");
    await page.goto(link.slice(0, -1));
    await press(page, "Go to sign-in");
    await page.goto(link);
    await press(page, "Accept invitation");
    await submit(page, { "New password": PASSWORD }, "Set password");
  });

  await page.goto("/account/totp");
  const app = await TotpApp.scan(page);
  await submit(page, { "Six-digit code": app.nextCode() }, "Turn on");
  await arriveAt(page, "Save your backup codes");
  const [backupCode] = await backupCodes(page);
  await cross(page, "second factor", async () => {
    await enterPassword(page, "invited@example.com");
    await press(page, "Cancel");
    await enterPassword(page, "invited@example.com");
    await press(page, "Use a backup code");
    await submit(page, { "Backup code": "aaaaa-aaaaa" }, "Verify");
    await refused();
    await submit(page, { "Backup code": backupCode }, "Verify");
  });

  google.claims = { sub: "1", email: ANA, email_verified: true, hd: "example.com" };
  await cross(page, "provider", () => press(page, "Continue with Google"));
  await cross(page, "provider, after cancelling", async () => {
    google.denial = "access_denied";
    await press(page, "Continue with Google");
    await expect(page.getByRole("main")).toContainText("cancelled at the provider");
    google.denial = undefined;
    await press(page, "Go to sign-in");
    await press(page, "Continue with Google");
  });

  await page.goto("/account");
  await press(page, "Add a passkey");
  await expect(page.getByRole("status")).toHaveText("Passkey added.");
  await passkeyDevice.setRecognised(false);
  // Or autofill would sign in before the button is pressed.
  await page.addInitScript(() => {
    if (isSecureContext) PublicKeyCredential.isConditionalMediationAvailable = () => Promise.resolve(false);
  });
  await cross(page, "passkey", async () => {
    await press(page, "Sign in with a passkey");
    await expect(page.getByText("No passkey was used.")).toBeVisible();
    await passkeyDevice.setRecognised(true);
    await press(page, "Sign in with a passkey");
  });
});

test("before the WASM has loaded, a second tap on a link's button signs in, and another form is sent once", async ({ page, doorward, mailServer }) => {
  await doorward.addUser("ana", "member");
  await page.route("**/*.wasm", () => {});
  await doorward.post("/api/auth/magic-link/request", { email: ANA, redirect_uri: DEEP });
  const { link } = await mailServer.take(ANA, "Your sign-in link");
  await page.goto(link, { waitUntil: "domcontentloaded" });

  // The first tap reaches the server, and its answer never comes back.
  const cookie = (await page.context().cookies()).map(({ name, value }) => `${name}=${value}`).join("; ");
  const body = new URLSearchParams({ _action: "/fn/sign-in-with-magic-link", token: new URL(link).searchParams.get("token") ?? "" });
  expect((await fetch(link, { method: "POST", headers: { cookie }, body, redirect: "manual" })).status).toBe(303);
  await press(page, "Sign in");
  await expect(page).toHaveURL(DEEP);

  const submitTwice = (form: HTMLFormElement) => [1, 2].map(() => form.dispatchEvent(new SubmitEvent("submit", { bubbles: true, cancelable: true })));
  expect(await page.locator("form").first().evaluate(submitTwice)).toEqual([true, false]);
});
