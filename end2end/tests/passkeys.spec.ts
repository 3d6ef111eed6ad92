import type { Page } from "@playwright/test";
import type { Doorward } from "../support/doorward";
import { arriveAt, backupCodes, expect, inspect, press, signIn, submit, test } from "../support/test";

async function addMemberWithPasskey(page: Page, doorward: Doorward): Promise<void> {
  await doorward.addUser("member", "member");
  await signIn(page, "member", "/account");
  await press(page, "Add a passkey");
  await expect(page.getByRole("status")).toHaveText("Passkey added.");
}

test("autofill signs in without a click", async ({ page, doorward, passkeyDevice }) => {
  await addMemberWithPasskey(page, doorward);
  await passkeyDevice.setTouched(true);
  const signedIn = page.waitForResponse("/fn/sign-in-with-passkey");
  await press(page, "Sign out");
  expect((await signedIn).status()).toBe(200);
  await arriveAt(page, "Your machines");
  await inspect(page, "home-no-sites");
});

test("the button aborts a waiting autofill, and cancelling gets a calm second try", async ({ page, doorward, passkeyDevice }) => {
  const requests: string[] = [];
  await page.exposeFunction("note", (event: string) => requests.push(event));
  await page.addInitScript(() => {
    const { note } = window as unknown as { note: (event: string) => void };
    const get = navigator.credentials.get.bind(navigator.credentials);
    navigator.credentials.get = (options) => {
      note(options?.mediation ?? "prompt");
      options?.signal?.addEventListener("abort", () => note("aborted"));
      // The virtual authenticator would pick a suggestion by itself, so this one asks for a key that it lacks.
      if (options?.mediation && options.publicKey) options.publicKey.allowCredentials = [{ type: "public-key", id: new Uint8Array(8) }];
      return get(options);
    };
  });
  await addMemberWithPasskey(page, doorward);
  await passkeyDevice.setTouched(false);
  requests.length = 0;
  await press(page, "Sign out");
  await expect(page.getByLabel("Email or username")).toHaveAttribute("autocomplete", "username webauthn");
  await expect.poll(() => requests).toEqual(["conditional"]);

  await passkeyDevice.setRecognised(false);
  await passkeyDevice.setTouched(true);
  await press(page, "Sign in with a passkey");
  await expect(page.getByText("No passkey was used. Try again whenever you are ready.")).toBeVisible();
  await expect(page.getByRole("alert")).toHaveCount(0);
  expect(requests.slice(0, 3)).toEqual(["conditional", "aborted", "prompt"]);
  await inspect(page, "login-cancelled");

  await passkeyDevice.setRecognised(true);
  await press(page, "Sign in with a passkey");
  await arriveAt(page, "Your machines");
});

test("at another host than the public URL's, the message names the setting", async ({ page, doorward }) => {
  await doorward.addUser("member", "member");
  await page.goto(`${doorward.url.replace("localhost", "127.0.0.1")}/login`);
  await press(page, "Sign in with a passkey");
  await expect(page.getByRole("alert")).toContainText("DOORWARD_PUBLIC_URL");
});

test("a passkey is added once, renamed and removed", async ({ page, doorward, passkeyDevice }) => {
  await passkeyDevice.setTouched(true);
  await addMemberWithPasskey(page, doorward);
  await press(page, "Add a passkey");
  await expect(page.getByRole("alert")).toHaveText("This device already has a passkey for your account.");

  await press(page, "Edit Chrome on Linux");
  await arriveAt(page, "Edit passkey");
  await inspect(page, "account-passkey");
  await submit(page, { Name: "Work laptop" }, "Save name");
  await press(page, "Edit Work laptop");
  await press(page, "Remove passkey");
  await expect(page.getByText("You have no passkeys yet.")).toBeVisible();
});

test("a recovery link, and later a backup code, each lead to a new passkey", async ({ page, doorward, passkeyDevice }) => {
  await doorward.addUser("member", "member");
  await page.goto(await doorward.command(["user", "recover", "member", "--reset"]).output());
  await press(page, "Continue");
  await arriveAt(page, "Add a way to sign in");
  await inspect(page, "recover-new-method");
  await press(page, "Create a passkey");
  await arriveAt(page, "Save your backup codes");
  const [code] = await backupCodes(page);

  await passkeyDevice.lose();
  await press(page, "Sign out");
  await press(page, "Lost your passkey?");
  await arriveAt(page, "Recover your account");
  await inspect(page, "recover");
  await submit(page, { "Email or username": "member", "Backup code": code }, "Continue");
  await expect(page.getByRole("checkbox", { name: "Chrome on Linux" })).toBeChecked();
  await inspect(page, "recover-old-passkeys");
  await press(page, "Create a passkey");
  await arriveAt(page, "Your machines");

  await page.goto("/confirm?returnUrl=/account");
  await inspect(page, "confirm");
  await press(page, "Confirm with a passkey");
  await expect(page.getByText("7 codes left")).toBeVisible();
  await expect(page.getByRole("link", { name: "Edit Chrome on Linux" }), "the lost one is gone").toHaveCount(1);
});
